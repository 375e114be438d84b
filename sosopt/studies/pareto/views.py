"""A front as a summary and as a figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Group, RenderableType

from sosopt.models.problem import Column, number_text, with_unit
from sosopt.registry import problem_named
from sosopt.result.views import solution_parts
from sosopt.studies.pareto.data import FrontData, objectives_named
from sosopt.views.basis import assumptions_lines, basis_sheets, mark_interrupted, proof_source_sentences
from sosopt.views.markup import Sheet, sheet_of
from sosopt.views.numbers import gap_text
from sosopt.views.terminal import plain_table, plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def front_summary(front: FrontData) -> RenderableType:
    """Return what the terminal shows of a front: its points, and the solution of the best compromise."""
    problem = problem_named(front.problem)
    pair = objectives_named(problem, front.objectives)
    title = f"{problem.title}: {front.case}, {pair[0].name} against {pair[1].name}"
    parts: list[RenderableType] = [plain_text(mark_interrupted(title, front.interrupted), "bold"), ""]
    if front.compromise is not None:
        headings = [
            "Point",
            *(with_unit(objective.heading, objective.unit) for objective in pair),
            "Status",
            "Gap",
            "Membership",
        ]
        rows = [
            (
                f"{'* ' * (index == front.compromise)}{index + 1}",
                *map(number_text, point["values"].values()),
                point["status"],
                None if point["gap"] is None else gap_text(point["gap"]),
                point["membership"],
            )
            for index, point in enumerate(front.points)
        ]
        parts += [plain_table(headings, rows), "", plain_text("* The best compromise:", "bold"), ""]
        parts += solution_parts(problem, front.points[front.compromise]["solution"])
    return Group(*parts, *map(plain_text, [*_verdict(front), *assumptions_lines(front)]))


def front_sheets(front: FrontData, columns: Sequence[Column]) -> list[Sheet]:
    """Return the tables of a front's Markdown or LaTeX output."""
    return [
        sheet_of(mark_interrupted(front.case, front.interrupted), columns, _verdict(front)),
        *basis_sheets(front),
    ]


def _verdict(front: FrontData) -> list[str]:
    """Return the lines that say how the front was traced, and which outside solvers its proofs rest on."""
    sweep_name = {"epsilon": "caps on the second objective", "weights": "weighted sums"}[front.sweep]
    verdict = (
        f"Points: {len(front.points)}, by {sweep_name}, after {front.seconds:.1f} s. {front.message or ''}"
    )
    sources = dict.fromkeys(point["bound_by"] for point in front.points)
    return [verdict.strip(), *(sentence for source in sources for sentence in proof_source_sentences(source))]


def front_figure(front: FrontData) -> Figure:
    """Plot the front's points, filled where they are proved optimal, and ring the best compromise."""
    from matplotlib.figure import Figure

    pair = objectives_named(problem_named(front.problem), front.objectives)
    figure = Figure(figsize=(7, 5), layout="constrained")
    title = f"{front.case}: {pair[0].name} against {pair[1].name}"
    figure.suptitle(mark_interrupted(title, front.interrupted), parse_math=False)
    axes = figure.subplots()
    # No line joins the points: nothing is known of the front between two of them.
    for is_proved, label, face in ((True, "Proved optimal", "tab:blue"), (False, "Not proved", "white")):
        chosen = [point for point in front.points if (point["status"] == "optimal") == is_proved]
        if chosen:
            x, y = zip(*(point["values"].values() for point in chosen), strict=True)
            axes.plot(x, y, "o", color="tab:blue", markerfacecolor=face, label=label)
    if front.compromise is not None:
        ring: dict[str, Any] = {
            "markersize": 14,
            "markerfacecolor": "none",
            "markeredgewidth": 2,
            "color": "tab:red",
        }
        axes.plot(*front.points[front.compromise]["values"].values(), "o", label="Best compromise", **ring)
        axes.legend(frameon=False, loc="upper right")
    axes.set_xlabel(with_unit(pair[0].heading, pair[0].unit), parse_math=False)
    axes.set_ylabel(with_unit(pair[1].heading, pair[1].unit), parse_math=False)
    axes.ticklabel_format(style="plain", useOffset=False)
    return figure
