"""Draws a feeder as a diagram, and its profiles before and after, from a result's `solution` alone."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from sosopt.models.formats.tables import Label
from sosopt.models.problem import Solution, name_ticks

Point = tuple[float, float]
_MOST_NAMED_BUSES, _MOST_NAMED_SWITCHES = 150, 70
_BEFORE, _OPEN, _NEWLY_CLOSED, _UNIT = "0.6", "tab:red", "tab:green", "tab:orange"


def draw_diagram(
    axes: Any,
    solution: Solution,
    opened: Collection[Label],
    newly_closed: Collection[Label] = (),
    units: Sequence[Solution] = (),
) -> None:
    """Draw the feeder as a tree coloured by voltage, with its open switches and any placed units."""
    ends = dict(
        zip(solution["branch"], zip(solution["from_bus"], solution["to_bus"], strict=True), strict=True)
    )
    ties = {label: ends.pop(label) for label in opened}
    points = _layout(solution["source_buses"], list(ends.values()))
    size = min(1.0, math.sqrt(60 / len(points)))
    lines = {label: _elbow(points[one], points[other]) for label, (one, other) in ends.items()}
    axes.add_collection(LineCollection(list(lines.values()), colors="0.25", linewidths=1.2 * size**0.5))
    if newly_closed:
        changed = [lines[label] for label in newly_closed]
        axes.add_collection(
            LineCollection(changed, colors=_NEWLY_CLOSED, linewidths=1 + 2 * size, label="To close")
        )
    if ties:
        _draw_open_switches(
            axes, {label: (points[one], points[other]) for label, (one, other) in ties.items()}, size
        )
    x, y = np.array([points[bus] for bus in solution["bus"]]).T
    dots = axes.scatter(x, y, c=solution["vm_pu"], s=40 * size**2 + 1, cmap="viridis", zorder=3)
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.01, 0.1, 0.015, 0.8)), label="Voltage (pu)")
    sources = np.array([points[bus] for bus in solution["source_buses"]]).T
    axes.plot(*sources, "s", color="black", markersize=8, label="Source", zorder=4)
    if len(points) <= _MOST_NAMED_BUSES:
        text = {"fontsize": 4 + 3.5 * size, "parse_math": False, "textcoords": "offset points", "zorder": 5}
        for bus, point in points.items():
            axes.annotate(str(bus)[:10], point, (2 + size, 2 + 2 * size), **text)
    if units:
        _draw_units(axes, [(points[unit["bus"]], unit["p_kw"]) for unit in units], size)
    axes.margins(0.04, 0.08)
    axes.set_axis_off()
    _legend(axes)


def draw_voltages(axes: Any, solution: Solution) -> None:
    """Plot the bus voltages before and after, with the limits that are near them."""
    _draw_profiles(axes, solution, "vm_pu")
    low, high = axes.get_ylim()
    near = [limit for limit in solution["voltage_limits_pu"] if low - 0.02 <= limit <= high + 0.02]
    for limit in near:
        axes.axhline(
            limit, color=_OPEN, linestyle=":", linewidth=1, label="Limit" if limit == near[0] else None
        )
    name_ticks(axes, solution["bus"])
    axes.set(xlabel="Bus", ylabel="Voltage (pu)")
    _legend(axes)


def draw_currents(axes: Any, solution: Solution) -> None:
    """Plot the branch currents before and after, with the ratings that are near them."""
    _draw_profiles(axes, solution, "current_a")
    limits_a = np.array(solution["imax_a"], float)
    limits_a[limits_a > 2 * axes.get_ylim()[1]] = math.nan
    if np.isfinite(limits_a).any():
        axes.plot(limits_a, "_", color=_OPEN, label="Limit")
    name_ticks(axes, solution["branch"])
    axes.set(xlabel="Branch", ylabel="Current (A)")
    _legend(axes)


def _draw_profiles(axes: Any, solution: Solution, key: str) -> None:
    """Plot one list of the solution, and the same list of the initial state if that has a flow."""
    style = {"marker": "o", "markersize": 3 if len(solution[key]) <= 150 else 0, "linewidth": 1}
    if solution["initial"][key]:
        axes.plot(solution["initial"][key], color=_BEFORE, label="Before", **style)
    axes.plot(solution[key], label="After", **style)
    axes.margins(x=0.01)


def _legend(axes: Any) -> None:
    """Put the legend in one row above the axes."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=4, frameon=False)


def _draw_open_switches(axes: Any, ties: dict[Label, tuple[Point, Point]], size: float) -> None:
    """Draw the open branches as dashed arcs, which do not hide behind the closed ones."""
    along = np.linspace(0, 1, 21)[:, None]
    arcs = {}
    for label, (one, other) in ties.items():
        bulge = (0.5, 0.0) if one[0] == other[0] else (0.0, -0.45)
        arcs[label] = (1 - along) * one + along * other + 4 * along * (1 - along) * bulge
    style = {"colors": _OPEN, "linestyles": "dashed", "linewidths": size**0.5, "alpha": 0.4 + 0.6 * size}
    axes.add_collection(LineCollection(list(arcs.values()), label="Open", **style))
    frame = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": _OPEN, "linewidth": 0.5}
    if len(arcs) <= _MOST_NAMED_SWITCHES:
        text = {"fontsize": 5 + 3 * size, "parse_math": False, "ha": "center", "va": "center", "zorder": 6}
        for label, arc in arcs.items():
            axes.text(*arc[10], str(label)[:10], color=_OPEN, bbox=frame, **text)


def _draw_units(axes: Any, units: Sequence[tuple[Point, float]], size: float) -> None:
    """Draw a ring at each unit's bus, labelled with its size in kW."""
    ring = {"markersize": 8 + 7 * size, "markerfacecolor": "none", "markeredgewidth": 2, "color": _UNIT}
    axes.plot(*np.array([point for point, _ in units]).T, "o", label="DG", zorder=4, **ring)
    frame = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": _UNIT, "linewidth": 0.5}
    text = {"fontsize": 6 + 3 * size, "ha": "center", "va": "top", "textcoords": "offset points", "zorder": 7}
    if len(units) <= _MOST_NAMED_SWITCHES:
        for point, p_kw in units:
            label = f"{p_kw:,.4g} kW" if p_kw < 100 else f"{p_kw:,.0f} kW"
            axes.annotate(label, point, (0, -7 - 5 * size), bbox=frame, **text)


def _elbow(one: Point, other: Point) -> list[Point]:
    """Return the corners of a line between two buses that runs first vertically, then horizontally."""
    above, below = sorted((one, other))
    return [above, (above[0], below[1]), below]


def _layout(sources: Sequence[Label], closed: Sequence[tuple[Label, Label]]) -> dict[Label, Point]:
    """Return each bus's coordinates, with depth running to the right.

    The longest path from a bus goes straight on, and each other path gets a row below.
    """
    neighbours: dict[Label, list[Label]] = {source: [] for source in sources}
    for one, other in closed:
        neighbours.setdefault(one, []).append(other)
        neighbours.setdefault(other, []).append(one)
    order, depth = list(sources), dict.fromkeys(sources, 0)
    children: dict[Label, list[Label]] = {}
    for bus in order:
        children[bus] = [other for other in neighbours[bus] if other not in depth]
        depth |= dict.fromkeys(children[bus], depth[bus] + 1)
        order += children[bus]
    reach: dict[Label, int] = {}
    for bus in reversed(order):
        children[bus].sort(key=reach.__getitem__)
        reach[bus] = reach[children[bus][-1]] if children[bus] else depth[bus]
    points, row, pending = {}, 0, list(sources)[::-1]
    while pending:
        bus = pending.pop()
        points[bus] = float(depth[bus]), float(-row)
        row += not children[bus]
        pending += children[bus]
    return points
