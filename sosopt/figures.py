"""A result as a figure. No pyplot: it needs no display, and leaves the user's figures alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sosopt.models.problem import Presentation
from sosopt.registry import presentation_of

if TYPE_CHECKING:
    from sosopt.result import Result


def result_figure(result: Result) -> Figure:
    problem = presentation_of(result.problem)
    searched = bool(result.solution and result.evaluations)
    figure = Figure(figsize=(9, 6.5 if searched else 4), layout="constrained")
    title = f"{result.case}: {result.status.replace('_', ' ')}"
    if result.objective is not None:
        title += f", {result.objective:,.4f} {problem.objective_unit}"
    figure.suptitle(title, parse_math=False)
    if result.solution:
        problem.draw(figure.add_subplot(1 + searched, 1, 1), result.solution)
    else:
        figure.text(0.5, 0.5, (result.message or "").replace("$", r"\$"), ha="center", wrap=True)
    if searched:
        _draw_convergence(figure.add_subplot(2, 1, 2), result, problem)
    return figure


def _draw_convergence(axes: Axes, result: Result, problem: Presentation) -> None:
    evaluations, objectives = zip(*result.history, (result.evaluations, result.history[-1][1]), strict=True)
    axes.step(evaluations, objectives, where="post", label="Best so far")
    if result.bound is not None:
        axes.axhline(result.bound, color="tab:red", linestyle="--", linewidth=1, label="Bound")
    axes.set(
        xscale="log",
        xlabel="Evaluations",
        ylabel=f"{problem.objective_name} ({problem.objective_unit})".removesuffix(" ()"),
    )
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    axes.legend(frameon=False)
