"""A result for people to read."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from sosopt.registry import presentation_of

if TYPE_CHECKING:
    from sosopt.result import Result

_STATUSES = {
    "optimal": ("Optimal", "green", "the bound proves that no solution is better by more than the gap."),
    "bounded": ("Bounded", "yellow", "feasible, and within the gap of the optimum, but not proved optimal."),
    "feasible": ("Feasible", "yellow", "every constraint holds, but no bound says how good it is."),
    "infeasible": ("Infeasible", "red", "no solution exists."),
    "no_solution": ("No solution", "red", "none was found, though one may exist."),
}
_STOP_REASONS = {
    "gap_closed": "the gap is closed",
    "infeasible": "no solution exists",
    "iterations": "all iterations are done",
    "max_evaluations": "all evaluations are used",
    "time_limit": "the time limit is reached",
    "interrupted": "interrupted",
    "local_solve_ended": "Ipopt has finished",
    "proof_stalled": "the bound cannot be raised further",
}
_STEPS = {"search": "the search", "ipopt": "Ipopt", "bound": "the bounding step"}


def print_summary(result: Result) -> None:
    wide_console().print(_summary(result))


def summary_text(result: Result) -> str:
    console = Console(file=io.StringIO(), width=200, color_system=None, force_jupyter=False)
    with console.capture() as captured:
        console.print(_summary(result))
    return "\n".join(line.rstrip() for line in captured.get().splitlines())


def wide_console() -> Console:
    """Wraps lines for a terminal only, so that a log file can be searched."""
    console = Console(highlight=False)
    return console if console.is_terminal else Console(highlight=False, width=200)


def plain_table(headings: Sequence[str], rows: Iterable[Sequence[Any]], *, justify: Any = "right") -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(Text(heading), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(_text(f"{cell:,.4f}" if isinstance(cell, float) else cell) for cell in row))
    return table


def _text(value: object, style: str = "") -> Text:
    """Users' names are neither markup nor terminal commands."""
    text = "" if value is None else str(value)
    return Text("".join(letter if letter.isprintable() else " " for letter in text), style)


def _summary(result: Result) -> RenderableType:
    problem = presentation_of(result.problem)
    name, colour, meaning = _STATUSES[result.status]
    parts: list[RenderableType] = [_text(f"{problem.title}: {result.case}", "bold"), ""]
    if result.solution:
        columns = problem.brief_columns(result.solution)
        rows = zip(*(column.values for column in columns), strict=True)
        parts += [
            plain_table([column.heading for column in columns], rows),
            "",
            *map(_text, problem.totals(result.solution).split("\n")),
            "",
        ]
    # The verdict comes last, where a long table does not push it off the screen.
    parts.append(Text.assemble((name, f"bold {colour}"), f": {meaning}"))
    if result.message:
        parts.append(_text(result.message))
    for label, value in _figures(result, problem.objective_name, problem.objective_unit):
        parts.append(Text(f"  {label:<10} {value}"))
    return Group(*parts)


def _figures(result: Result, objective_name: str, unit: str) -> list[tuple[str, str]]:
    figures = []
    if result.objective is not None:
        figures.append((objective_name, f"{result.objective:,.4f} {unit}"))
    if result.bound is not None:
        # Rounded away from the objective, the printed number is a bound too.
        outward = math.floor if result.sense == "minimize" else math.ceil
        figures.append(("Bound", f"{outward(result.bound * 1e4) / 1e4:,.4f} {unit}"))
    if result.gap is not None:
        figures.append(("Gap", f"{100 * result.gap:.3g} %" if result.gap >= 1e-5 else f"{result.gap:.1e}"))
    if result.max_violation is not None:
        figures.append(("Violation", f"{result.max_violation:.1e}"))
    effort = f", seed {result.seed}, {result.evaluations:,} evaluations" if result.evaluations else ""
    finder = f"; best point from {_STEPS[result.found_by]}" if result.found_by else ""
    figures.append(("Method", f"{result.method}{effort}{finder}"))
    figures.append(("Stopped", f"after {result.seconds:.2f} s: {_STOP_REASONS[result.stop_reason]}"))
    return figures
