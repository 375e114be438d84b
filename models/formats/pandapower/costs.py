"""A net's costs as functions of the power that each element gives.

pandapower's documentation states a cost in the element's own sign of power, so a consumer's is mirrored.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

from sosopt.models.formats.pandapower.net import Element, Net, is_number, plain

CONSUMERS = ("load", "storage")
_COEFFICIENTS = {
    "p": {"c0": "cp0_eur", "c1": "cp1_eur_per_mw", "c2": "cp2_eur_per_mw2"},
    "q": {"q_c0": "cq0_eur", "q_c1": "cq1_eur_per_mvar", "q_c2": "cq2_eur_per_mvar2"},
}
Cells = dict[str, Any]


def add_costs(net: Net, generators: Mapping[Element, Cells]) -> list[Cells]:
    """Add the polynomial costs to the generators' rows, and return the rows of the table cost_points."""
    costs, points, priced = net.elements("poly_cost", "pwl_cost"), [], set()
    for row in generators.values():
        row |= {"c0": 0.0, "c1": 0.0 if costs else 1.0, "c2": 0.0}
    if not costs:
        net.settings.remark("The net has no costs, so each MW generated costs 1, as in runopp.")
    for cost in costs:
        element = cost.other("element", cost.text("et")[:40])
        if element is None or element not in generators:
            if element and element.flag("in_service", True) and element.kind in ("sgen", *CONSUMERS):
                element.remark(
                    "the cost is not counted, since only controllable elements have one in runopp."
                )
            continue
        for power in list(_COEFFICIENTS) if cost.kind == "poly_cost" else [cost.text("power_type")]:
            if power not in _COEFFICIENTS:
                cost.fault("power_type is neither p nor q")
            elif cost.kind == "pwl_cost":
                points += [
                    {"generator": element.label, "power": power, "output": output, "cost": value}
                    for output, value in _corners(cost, element)
                ]
            elif any((found := _polynomial(cost, element, power)).values()):
                generators[element] |= found
            else:
                continue
            if (element, power) in priced:
                element.fault("has several costs; keep one")
            priced.add((element, power))
    _remark_on_lone_q_constants(net)
    return points


def _remark_on_lone_q_constants(net: Net) -> None:
    """Remark on a constant cost of Q that runopp would leave out, since no cost depends on Q."""
    costs = net.elements("poly_cost")
    constant, *varying = _COEFFICIENTS["q"].values()
    if not (net.table("pwl_cost") or any(cost.number(column, 0.0) for cost in costs for column in varying)):
        for cost in (cost for cost in costs if cost.number(constant, 0.0)):
            cost.remark(f"{constant} counts, which runopp leaves out where no cost depends on Q.")


def _polynomial(cost: Element, element: Element, power: str) -> Cells:
    """Return a poly_cost's coefficients for P or Q under our columns' names, with generation positive."""
    c0, c1, c2 = (cost.number(column, 0.0) for column in _COEFFICIENTS[power].values())
    is_consumer = element.kind in CONSUMERS
    if element.in_service and cost.net.table("pwl_cost"):
        if c0 or c2 or (c1 and power == "q"):
            element.remark(
                "every term of the cost counts; beside a pwl_cost, runopp takes only cp1_eur_per_mw."
            )
    elif element.in_service and is_consumer and (c0 or c2):
        element.remark(
            "the constant and quadratic costs count as pandapower documents them; runopp turns their sign, "
            "and so gives another result."
        )
    return dict(zip(_COEFFICIENTS[power], (c0, -c1 if is_consumer else c1, c2), strict=True))


def _corners(cost: Element, element: Element) -> list[tuple[float, float]]:
    """Return a pwl_cost's points as pairs of output and cost, with generation positive.

    pandapower gives only slopes, and anchors them so that the first segment's line costs nothing at 0.
    """
    segments = _segments(cost)
    slopes = [slope for _, _, slope in segments]
    if slopes != sorted(slopes):
        cost.fault("the slope falls, and a piecewise linear cost must be convex")
    corners = [(low, slope * low) for low, _, slope in segments[:1]]
    for low, high, slope in segments:
        corners.append((high, corners[-1][1] + slope * (high - low)))
    if element.kind not in CONSUMERS:
        return corners
    if len(set(slopes)) == 1:
        # Either mirror gives the same line through 0, and saved studies know it by these points.
        return [(power, -value) for power, value in corners]
    element.remark(
        "the cost's segments count in the element's own sign of power; runopp misplaces them, "
        "and so gives another result."
    )
    return [(-power, value) for power, value in reversed(corners)]


def _segments(cost: Element) -> list[list[float]]:
    """Return a pwl_cost's segments [from, to, slope], or none after a fault."""
    try:
        segments = [list(map(plain, segment)) for segment in cost.fields["points"]]
    except (KeyError, TypeError):
        segments = []
    are_triples = all(len(segment) == 3 and all(map(is_number, segment)) for segment in segments)
    are_rising = are_triples and all(low < high for low, high, _ in segments)
    if segments and are_rising and all(one[1] == other[0] for one, other in itertools.pairwise(segments)):
        return segments
    cost.fault("points must be rising segments [from, to, slope], each starting where the last one ends")
    return []
