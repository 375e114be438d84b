"""The `sosopt` command."""

from __future__ import annotations

import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import sosopt
from sosopt.cases import bundled_cases, export_case
from sosopt.models.problem import Option
from sosopt.outputs import json_text
from sosopt.registry import PROBLEMS
from sosopt.solvers.settings import BOUND_METHODS, IPOPT_BACKENDS, METHODS

_SHARED_OPTIONS = (
    Option("method", str, "Default: hybrid, which searches, polishes and proves.", "|".join(METHODS)),
    Option("seed", int, "One seed gives one result. Default: 0.", "N"),
    Option("population", int, "Organisms or particles. Default: 30 for hybrid, else 50.", "N"),
    Option("iterations", int, "Stop the search after so many iterations.", "N"),
    Option("max_evaluations", int, "Stop the search here. Default without --iterations: 200,000.", "N"),
    Option("time_limit", float, "Seconds for the whole solve. Default: 30.", "S"),
    Option("gap", float, "Relative gap that ends the proof. Default: 1e-4, and 1e-7 for eld.", "G"),
    Option("no_bound", bool, "Search without a proof."),
    Option(
        "bound_method", str, "The problem's own proof (default), HiGHS, or SCIP.", "|".join(BOUND_METHODS)
    ),
    Option("ipopt_backend", str, "Default: cyipopt where it is installed.", "|".join(IPOPT_BACKENDS)),
    Option("output", str, "Save the result (.json) or its table (.csv).", "FILE"),
    Option("plot", str, "Save a figure (.png, .svg or .pdf).", "FILE"),
)


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        # A name that the terminal cannot show must not cost the user the answer.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(context)
        except sosopt.SosoptError as error:
            click.echo(f"Error: {error}", err=True)
            context.exit(2 if isinstance(error, sosopt.InputError) else 1)


def _solve_options(command: Callable[..., None]) -> Callable[..., None]:
    options = {option.name: option for option in _SHARED_OPTIONS}
    for option in (option for problem in PROBLEMS.values() for option in problem.options):
        takers = [
            name for name, kind in PROBLEMS.items() if any(own.name == option.name for own in kind.options)
        ]
        options[option.name] = option._replace(help=f"{', '.join(takers)}: {option.help}")
    for option in reversed(options.values()):
        form: dict[str, Any] = {"type": option.kind, "metavar": option.metavar, "multiple": option.repeatable}
        form = {"is_flag": True} if option.kind is bool else form
        command = click.option("--" + option.name.replace("_", "-"), help=option.help, **form)(command)
    return command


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
    from sosopt.summary import plain_table, wide_console

    keys = ("name", "problem", "description", "source")
    rows = [[settings[key] for key in keys] for settings in bundled_cases().values()]
    wide_console().print(plain_table(["Case", "Problem", "Description", "Source"], rows, justify="left"))


@main.command()
@click.argument("case")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def export(case: str, folder: Path) -> None:
    """Write a case to DIR as CSV files that you can edit."""
    for path in export_case(case, folder):
        click.echo(path)


@main.command(
    epilog=f"PROBLEM is {', '.join(f'{name} ({kind.title.lower()})' for name, kind in PROBLEMS.items())}."
)
@click.argument("problem")
@click.argument("case")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@_solve_options
@click.pass_context
def solve(context: click.Context, problem: str, case: str, as_json: bool, **options: Any) -> None:
    """Solve CASE: a bundled name, a folder or a file.

    Exit status: 0 with a feasible answer, 1 without one, 2 for bad input. Ctrl-C gives the best so far.
    """
    typed = click.core.ParameterSource.COMMANDLINE
    given = {name: value for name, value in options.items() if context.get_parameter_source(name) is typed}
    result = sosopt.solve(problem, case, **given)
    if as_json:
        click.echo(json_text(result), nl=False)
    else:
        from sosopt.summary import print_summary

        print_summary(result)
    context.exit(1 if result.objective is None else 0)
