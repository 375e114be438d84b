"""A comparison as figures: convergence, spread, and the sweep over populations."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sosopt.models.problem import with_unit
from sosopt.studies.compare.data import ComparisonData, is_population_sweep, objective_label
from sosopt.views.basis import bound_label, mark_interrupted

# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#CC79A7", "#009E73", "#D55E00", "#56B4E9", "#7F7F7F", "#B8A800")
_BOUND_STYLE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}
_LINE_STYLES: dict[str, Any] = {"best": ("-", 0.8), "mean": ("-", 2.0), "worst": (":", 1.2)}
_PANEL_HEIGHT_IN = 3.6
_EARLY_SHARE = 0.02  # of the evaluations; what lies higher than the means then is cropped
Panel = Callable[[Axes, ComparisonData], None]


def comparison_figure(comparison: ComparisonData) -> Figure:
    """Draw all of a comparison's panels in one figure."""
    panels = list(_panels(comparison).values())
    return _figure(comparison, panels, is_titled=True)


def captioned_figures(comparison: ComparisonData) -> list[tuple[str, Figure]]:
    """Return a figure for each panel. It has a title only where that carries a caveat."""
    has_caveat = comparison.interrupted or bool(comparison.bound_conflict)
    return [
        (caption, _figure(comparison, [panel], is_titled=has_caveat))
        for caption, panel in _panels(comparison).items()
    ]


def _title(comparison: ComparisonData) -> str:
    title = comparison.case
    if not comparison.best_run:
        title += ": no solution"
    elif comparison.bound_conflict:
        title += f": the bound is {'withdrawn' if comparison.bound is None else 'weakened'}"
    elif comparison.status == "unbounded":
        title += ": unbounded"
    return mark_interrupted(title, comparison.interrupted)


def _panels(comparison: ComparisonData) -> dict[str, Panel]:
    """Return, by caption, the drawing function of each panel for which the comparison has data."""
    rows = comparison.methods.values()
    has_curves = any(row["convergence"] for row in rows)
    panels = [
        ("Convergence", _draw_convergence, has_curves),
        ("Convergence to the bound", _draw_gaps, has_curves and comparison.bound),
        ("Spread of the feasible runs", _draw_boxes, any(row["feasible_runs"] for row in rows)),
        (
            "Size of the population",
            _draw_sweep,
            has_curves and is_population_sweep(comparison),
        ),
    ]
    return {caption: panel for caption, panel, is_drawn in panels if is_drawn}


def _figure(comparison: ComparisonData, panels: list[Panel], *, is_titled: bool) -> Figure:
    figure = Figure(figsize=(9, _PANEL_HEIGHT_IN * max(len(panels), 1)), layout="constrained")
    if is_titled:
        figure.suptitle(_title(comparison), parse_math=False)
    for position, panel in enumerate(panels, 1):
        axes = figure.add_subplot(len(panels), 1, position)
        axes.spines[["top", "right"]].set_visible(False)
        panel(axes, comparison)
    return figure


def _coloured_rows(comparison: ComparisonData) -> Iterator[tuple[str, dict[str, Any], str]]:
    for position, (name, row) in enumerate(comparison.methods.items()):
        yield name, row, _COLOURS[position % len(_COLOURS)]


def _draw_curves(axes: Axes, comparison: ComparisonData, scaled: Callable[[Any], Any]) -> None:
    """Plot each method's best, mean and worst objective against evaluations, transformed by `scaled`.

    A search that stopped early keeps its value to the right edge. A method with no curve is a level line.
    """
    last = max(
        row["convergence"]["evaluations"][-1] for row in comparison.methods.values() if row["convergence"]
    )
    for name, row, colour in _coloured_rows(comparison):
        if curves := row["convergence"]:
            counts = [*curves["evaluations"], last]
            values = {key: scaled(np.array([*curves[key], curves[key][-1]], float)) for key in _LINE_STYLES}
            axes.fill_between(counts, values["best"], values["worst"], color=colour, alpha=0.13, linewidth=0)
            for key, (style, width) in _LINE_STYLES.items():
                label = name if key == "mean" else None
                axes.plot(counts, values[key], style, color=colour, linewidth=width, label=label)
        elif row["mean"] is not None:
            axes.axhline(scaled(row["mean"]), color=colour, linewidth=2, label=name)
    axes.set(xscale="log", xlabel="Evaluations")
    axes.margins(x=0)


def _add_legend(axes: Axes, *, with_lines: bool = False) -> None:
    """Put the legend beside the panel; `with_lines` adds the line styles of best, mean and worst."""
    keys = [
        Line2D([], [], color="grey", linestyle=style, linewidth=width, label=key)
        for key, (style, width) in _LINE_STYLES.items()
    ]
    handles = axes.get_legend_handles_labels()[0] + (keys if with_lines else [])
    axes.legend(
        handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(handles) // 15
    )


def _label_objective_axis(axes: Axes, comparison: ComparisonData) -> None:
    """Label the vertical axis with the objective, and draw the bound across the panel."""
    if comparison.bound is not None:
        axes.axhline(comparison.bound, label=bound_label(comparison.bound_by), **_BOUND_STYLE)
    axes.set_ylabel(with_unit(*objective_label(comparison)), parse_math=False)
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)


def _draw_convergence(axes: Axes, comparison: ComparisonData) -> None:
    """Plot the convergence curves, cropped so that the poor first values do not flatten the rest."""
    _draw_curves(axes, comparison, lambda values: values)
    _label_objective_axis(axes, comparison)
    shown = [comparison.bound]
    for row in comparison.methods.values():
        shown += [row["best"], row["worst"]]
        if curves := row["convergence"]:
            shown.append(
                curves["mean"][np.searchsorted(curves["evaluations"], _EARLY_SHARE * row["evaluations"])]
            )
    known = [value for value in shown if value is not None]
    low, high = min(known), max(known)
    if high - low > 1e-3 * abs(high):
        axes.set_ylim(low - 0.05 * (high - low), high + 0.1 * (high - low))
    _add_legend(axes, with_lines=True)


def _draw_gaps(axes: Axes, comparison: ComparisonData) -> None:
    """Plot the curves' relative distance from the bound on a log scale, down to the target gap."""
    bound, least = comparison.bound or 1.0, max(comparison.target_gap or 0.0, 1e-9)
    _draw_curves(axes, comparison, lambda values: 100 * np.maximum(np.abs(values / bound - 1), least))
    axes.axhline(100 * least, label="Optimal", **_BOUND_STYLE)
    axes.set(yscale="log", ylabel="Distance from the bound (%)")
    _add_legend(axes, with_lines=True)


def _draw_boxes(axes: Axes, comparison: ComparisonData) -> None:
    """Draw a box plot of each method's feasible objectives, with a dot for each run."""
    labels = []
    for position, (name, row, colour) in enumerate(_coloured_rows(comparison)):
        values = [value for value in row["objectives"][: row["runs"]] if value is not None]
        failed = row["runs"] - len(values)
        labels.append(f"{name}\n{failed} infeasible" if failed else name)
        if values:
            line = {"color": colour, "linewidth": 1.5}
            styles: dict[str, Any] = dict.fromkeys(
                ("boxprops", "medianprops", "whiskerprops", "capprops"), line
            )
            axes.boxplot(values, positions=[position], widths=0.5, showfliers=False, **styles)
            spread_x = position + 0.3 * ((np.arange(len(values)) + 0.5) / len(values) - 0.5)
            axes.plot(spread_x, values, "o", color=colour, markersize=3, alpha=0.6)
    axes.set_xticks(range(len(labels)), labels, rotation=45 if len(labels) > 9 else 0)
    axes.set_xlim(-0.5, len(labels) - 0.5)
    _label_objective_axis(axes, comparison)
    if comparison.bound is not None:
        _add_legend(axes)


def _draw_sweep(axes: Axes, comparison: ComparisonData) -> None:
    """Plot each search's best, mean and worst objective against the size of its population."""
    swept = [row for row in comparison.methods.values() if row["population"] and row["feasible_runs"]]
    for method, colour in zip(dict.fromkeys(row["method"] for row in swept), _COLOURS, strict=False):
        own = sorted((row for row in swept if row["method"] == method), key=lambda row: row["population"])
        sizes, values = (
            [row["population"] for row in own],
            {key: [row[key] for row in own] for key in _LINE_STYLES},
        )
        axes.fill_between(sizes, values["best"], values["worst"], color=colour, alpha=0.13, linewidth=0)
        for key, (style, width) in _LINE_STYLES.items():
            mark: dict[str, Any] = {"marker": "o", "label": method} if key == "mean" else {}
            axes.plot(sizes, values[key], style, color=colour, linewidth=width, **mark)
    axes.set(xlabel="Population", xticks=sorted({row["population"] for row in swept}))
    _label_objective_axis(axes, comparison)
    _add_legend(axes, with_lines=True)
