"""Costs as `runopp` reads them: of the power that an element gives, which is negative for a load."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

from sosopt.models.pandapower_nets.net import Element, Net, is_number, plain

CONSUMERS = ("load", "storage")
_COEFFICIENTS = {
    "p": {"c0": "cp0_eur", "c1": "cp1_eur_per_mw", "c2": "cp2_eur_per_mw2"},
    "q": {"q_c0": "cq0_eur", "q_c1": "cq1_eur_per_mvar", "q_c2": "cq2_eur_per_mvar2"},
}
Cells = dict[str, Any]


def add_costs(net: Net, generators: Mapping[Element, Cells]) -> list[Cells]:
    """Gives the generators' rows their coefficients. Returns the rows of the piecewise linear costs."""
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
    return points


def _polynomial(cost: Element, element: Element, power: str) -> Cells:
    sign = -1 if element.kind in CONSUMERS else 1
    found = {name: sign * cost.number(column, 0.0) for name, column in _COEFFICIENTS[power].items()}
    if sign < 0 and any(list(found.values())[::2]):
        element.remark(
            "as in runopp, a consumer's constant and quadratic costs count with the opposite sign."
        )
    return found


def _corners(cost: Element, element: Element) -> list[tuple[float, float]]:
    """The first segment, if it were extended, would cost nothing at 0."""
    segments = _segments(cost)
    slopes = [slope for _, _, slope in segments]
    if element.kind in CONSUMERS and len(set(slopes)) > 1:
        # runopp turns the slopes' signs but not the segments', so it solves another curve than the one given.
        cost.fault(
            "pandapower misplaces the segments of a load or storage; split it into one element for each slope"
        )
    elif slopes != sorted(slopes):
        cost.fault("the slope falls, and a piecewise linear cost must be convex")
    sign = -1 if element.kind in CONSUMERS else 1
    corners = [(low, sign * slope * low) for low, _, slope in segments[:1]]
    for low, high, slope in segments:
        corners.append((high, corners[-1][1] + sign * slope * (high - low)))
    return corners


def _segments(cost: Element) -> list[list[float]]:
    try:
        segments = [list(map(plain, segment)) for segment in cost.fields["points"]]
    except (KeyError, TypeError):
        segments = []
    if (
        segments
        and all(
            len(segment) == 3 and all(map(is_number, segment)) and segment[0] < segment[1]
            for segment in segments
        )
        and all(one[1] == other[0] for one, other in itertools.pairwise(segments))
    ):
        return segments
    cost.fault("points must be rising segments [from, to, slope], each starting where the last one ends")
    return []
