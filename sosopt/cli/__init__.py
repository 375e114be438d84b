"""The `sosopt` command. Each subcommand passes what was typed to the API, and prints the answer."""

from __future__ import annotations

import contextlib
import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import sosopt
from sosopt.cli.options import ProblemCommand, click_options
from sosopt.inputs.cases import bundled_cases
from sosopt.models.claims import Auditable
from sosopt.models.feeder.options import GENERATION
from sosopt.models.problem import Option, Tradable
from sosopt.outputs.destinations import json_text
from sosopt.outputs.exports import export_case
from sosopt.solvers.settings import BOUND_METHODS, IPOPT_BACKENDS, METHODS
from sosopt.solvers.sigterm import on_sigterm
from sosopt.studies.compare.command import DEFAULT_METHODS
from sosopt.studies.pareto.command import SWEEPS
from sosopt.studies.reproduce.papers import PAPERS

_METHOD = Option("method", str, "Default: hybrid, which searches, polishes and proves.", "|".join(METHODS))
_SEARCH = (
    Option("seed", int, "The same seed gives the same result. Default: 0.", "N"),
    Option("population", int, "Organisms or particles. Default: 30 for hybrid, else 50.", "N"),
    Option("iterations", int, "Stop the search after so many iterations.", "N"),
    Option("max_evaluations", int, "Stop the search here. Default without --iterations: 200,000.", "N"),
    Option(
        "ipopt_backend", str, "Default: cyipopt where it is installed, else casadi.", "|".join(IPOPT_BACKENDS)
    ),
)
_TIME_AND_PROOF = (
    Option("time_limit", float, "Seconds for the whole solve. Default: 30.", "S"),
    Option(
        "gap", float, "Relative gap that ends the proof. Default: 1e-4, and 1e-7 for one-period eld.", "G"
    ),
    Option("no_bound", bool, "Search without a proof."),
    Option(
        "bound_method", str, "The problem's own proof (default), HiGHS, or SCIP.", "|".join(BOUND_METHODS)
    ),
)
_MANY_RUNS = (
    Option("workers", int, "Local processes. Default: all cores, once the work is worth it.", "N"),
    Option("scheduler", str, "Run on this Dask cluster instead.", "ADDRESS"),
    Option("study", str, "Save each finished run there, and resume from it.", "DIR"),
)
_OUTPUT = Option(
    "output", str, "Save as .json, or as a table: .csv, .md, .tex. Repeatable.", "FILE", repeatable=True
)
_REPORT = Option("report", str, "Save a page with tables, figures and versions (.html).", "FILE")
_PLOT = Option("plot", str, "Save a figure (.png, .svg or .pdf).", "FILE")
_JSON = Option("json", bool, "Print the result as one JSON object.")
_SOLVE_OUTPUT = _OUTPUT._replace(
    help="Save as .json, as a table (.csv, .md, .tex) or, for a network, as a MATPOWER case (.m). Repeatable."
)
_COMPARISON = (
    Option("methods", str, f"Of {', '.join(METHODS)}. Default: {','.join(DEFAULT_METHODS)}.", "A,B,..."),
    Option("trials", int, "Runs of each search, with seeds from --seed on. Default: 20.", "N"),
    Option("populations", str, "Run each search at each of these sizes.", "A,B,..."),
)
_FRONT = (
    Option("objectives", str, "The two objectives to trade. Default: the problem's first two.", "A,B"),
    Option("points", int, "How many points to solve for, the two ends among them. Default: 21.", "N"),
    Option("sweep", str, "Caps on the second objective (default), or weighted sums.", "|".join(SWEEPS)),
)
_AUDIT = (
    Option("tolerance", float, "In the model's units. Default: what the digits' rounding explains.", "X"),
    Option("claimed", str, "A claimed objective value, to be compared with a proved bound.", "VALUE"),
    Option("time_limit", float, "Seconds for that bound. Default: 30.", "S"),
)
_OUTAGES = (
    GENERATION._replace(help="A generator to add, for the study with DG. Repeatable."),
    Option("boundaries", str, "Largest index of emergency and of intermediate. Default: by Jenks.", "A,B"),
)
_REPRODUCTION = (
    Option("quick", bool, "Fewer trials and shorter proofs: under two minutes."),
    Option("seed", int, "The seed of the first trial. Default: 0.", "N"),
)


class _Commands(click.Group):
    """Reports sosopt's errors as a message and an exit status, without a traceback."""

    def invoke(self, context: click.Context) -> Any:
        # A name that the terminal cannot show must not cost the user the answer.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(context)
        except sosopt.SosoptError as error:
            click.echo(f"Error: {error}", err=True)
            context.exit(2 if isinstance(error, sosopt.InputError) else 1)


def _run(function: Callable[..., Any], is_success: Callable[[Any], object], given: dict[str, Any]) -> None:
    """Call an API function with the options that were typed, print its answer, and exit.

    Options that were not typed are left out, so the API's defaults hold. The exit status is 0 if
    `is_success` accepts the answer, and otherwise 1.
    """
    context = click.get_current_context()
    as_json = given.pop("json")
    typed = click.core.ParameterSource.COMMANDLINE
    options = {name: value for name, value in given.items() if context.get_parameter_source(name) is typed}
    try:
        report = function(**options)
    except sosopt.OutputError as error:
        with contextlib.suppress(OSError):  # standard output may be on the same full disk
            _print(error.result, as_json)
        raise
    _print(report, as_json)
    context.exit(0 if is_success(report) else 1)


def _print(report: Any, as_json: bool) -> None:
    if as_json:
        click.echo(json_text(report), nl=False)
    else:
        from sosopt.views.terminal import wide_console

        wide_console().print(report)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(sosopt.__version__)
def main() -> None:
    """Power-system optimisation, with a proof of how good the answer is.

    Start with: sosopt solve eld eld40
    """


@main.command()
def cases() -> None:
    """List the bundled cases."""
    from sosopt.views.terminal import plain_table, wide_console

    keys = ("name", "problem", "description", "source")
    rows = [[settings[key] for key in keys] for settings in bundled_cases().values()]
    wide_console().print(plain_table(["Case", "Problem", "Description", "Source"], rows, justify="left"))


@main.command()
@click.argument("case")
@click.argument("target", metavar="DIR_OR_XLSX", type=click.Path(path_type=Path))
def export(case: str, target: Path) -> None:
    """Write a case for you to edit: as CSV files in a folder, or as a workbook (.xlsx)."""
    for path in export_case(case, target):
        click.echo(path)


@main.command(
    cls=ProblemCommand,
    groups={
        "Search": (_METHOD, *_SEARCH),
        "Time and proof": _TIME_AND_PROOF,
        "Output": (_JSON, _SOLVE_OUTPUT, _PLOT, _REPORT),
    },
)
@click.argument("problem")
@click.argument("case")
@on_sigterm()
def solve(**given: Any) -> None:
    """Solve CASE: a bundled name, a folder, a table or a MATPOWER file.

    Exit status: 0 with a feasible answer, 1 without one, 2 for bad input or an unwritten file.
    Ctrl-C or SIGTERM gives the best so far.
    """
    _run(sosopt.solve, lambda result: result.objective is not None, given)


@main.command(
    cls=ProblemCommand,
    groups={
        "Comparison": _COMPARISON,
        "Search": _SEARCH,
        "Time and proof": _TIME_AND_PROOF,
        "Many runs": _MANY_RUNS,
        "Output": (_JSON, _OUTPUT, _PLOT, _REPORT),
    },
)
@click.argument("problem")
@click.argument("case")
@on_sigterm()
def compare(**given: Any) -> None:
    """Compare methods over many seeds, beside a bound.

    The options of solve, the time limit too, hold for each run. Ctrl-C gives the runs so far.
    """
    _run(sosopt.compare, lambda comparison: comparison.best_run, given)


@main.command(
    cls=ProblemCommand,
    protocol=Tradable,
    without=["objective"],
    groups={
        "Front": _FRONT,
        "Search": (_METHOD, *_SEARCH),
        "Time and proof": _TIME_AND_PROOF,
        "Many runs": _MANY_RUNS,
        "Output": (_JSON, _OUTPUT, _PLOT),
    },
)
@click.argument("problem")
@click.argument("case")
@on_sigterm()
def pareto(**given: Any) -> None:
    """Trace the trade-off between two objectives.

    The options of solve, the time limit too, hold for each point. Ctrl-C gives the points so far.
    """
    _run(sosopt.pareto, lambda front: front.points, given)


@main.command(params=click_options([*_OUTAGES, _JSON, _OUTPUT, _PLOT]))
@click.argument("case")
def contingency(**given: Any) -> None:
    """Rank a feeder's line outages by voltage stability."""
    _run(sosopt.contingency, lambda _: True, given)


@main.command(cls=ProblemCommand, protocol=Auditable, groups={"Audit": _AUDIT, "Output": (_JSON, _OUTPUT)})
@click.argument("problem")
@click.argument("case")
@click.argument("solution", required=False)
@on_sigterm()
def check(**given: Any) -> None:
    """Audit SOLUTION, a table or a JSON file, or a claimed value, or both.

    Exit status: 0 if it passes, 1 if not, 2 for bad input.
    """
    _run(sosopt.check, lambda audit: audit.passes, given)


@main.command(
    params=click_options([*_REPRODUCTION, *_MANY_RUNS, _JSON, _OUTPUT, _REPORT]),
    epilog=f"PAPER is {', '.join(PAPERS)}.",
)
@click.argument("paper")
@on_sigterm()
def reproduce(**given: Any) -> None:
    """Run a paper's experiments, and compare with its results."""
    _run(sosopt.reproduce, lambda _: True, given)
