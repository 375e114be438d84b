"""Draws a result. pyplot is not used, so no display is needed and the user's figures are left alone."""

from __future__ import annotations

import dataclasses

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sosopt.models.problem import Presentation, number_text, with_unit
from sosopt.registry import presentation_of
from sosopt.result.data import ResultData
from sosopt.views.basis import bound_label, mark_interrupted

_CONVERGENCE_HEIGHT_IN = 2.5


def solution_figure(result: ResultData) -> Figure:
    """Draw the solution alone, with no title and no convergence curve."""
    return result_figure(dataclasses.replace(result, evaluations=0), is_titled=False)


def result_figure(result: ResultData, *, is_titled: bool = True) -> Figure:
    """Draw the problem's panels and below them the convergence, or the message if there is no solution."""
    problem = presentation_of(result.problem)
    has_history = bool(result.solution and result.evaluations and result.history)
    heights = list(problem.panel_heights(result.solution)) if result.solution else [3.5]
    if has_history:
        heights.append(_CONVERGENCE_HEIGHT_IN)
    figure = Figure(figsize=(9, sum(heights) + 0.5), layout="constrained")
    title = f"{result.case}: {result.status.replace('_', ' ')}"
    if result.objective is not None:
        title += f", {number_text(result.objective)} {problem.objective_label(result.solution)[1]}"
    if is_titled:
        figure.suptitle(mark_interrupted(title, result.stop_reason == "interrupted"), parse_math=False)
    if not result.solution:
        figure.text(0.5, 0.5, (result.message or "").replace("$", r"\$"), ha="center", wrap=True)
        return figure
    panels = list(figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0])
    if has_history:
        _draw_convergence(panels.pop(), result, problem)
    problem.draw(panels, result.solution)
    return figure


def _draw_convergence(axes: Axes, result: ResultData, problem: Presentation) -> None:
    """Plot the best objective so far against the number of evaluations, with the bound as a line."""
    evaluations, objectives = zip(*result.history, (result.evaluations, result.history[-1][1]), strict=True)
    axes.step([max(count, 1) for count in evaluations], objectives, where="post", label="Best so far")
    if result.bound is not None:
        axes.axhline(
            result.bound, color="tab:red", linestyle="--", linewidth=1, label=bound_label(result.bound_by)
        )
    axes.set(
        xscale="log",
        xlabel="Evaluations",
        ylabel=with_unit(*problem.objective_label(result.solution)),
    )
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    axes.legend(frameon=False)
