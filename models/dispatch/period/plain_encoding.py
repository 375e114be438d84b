"""The encoding of Guvenc et al. (2018): a gene for each unit's output, and a slack unit that balances.

The slack is the last unit that can move. An organism is infeasible by the MW that the slack lies
outside its limits and that units lie inside zones.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.dispatch.period.fleet import (
    Fleet,
    balancing_step_mw,
    cost_on,
    segment_at,
    shortfall_mw,
)
from sosopt.models.units.kernels import fuel_cost
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import compiled_callback, helper, vectorised_helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding


class _Data(NamedTuple):
    fleet: Fleet
    slack: int
    coefficients: Floats  # rows c0, c1, c2, amp, freq, valve_mw; no columns where zones or fuels matter
    p_mw: Floats
    delivery: Floats


def plain_encoding(fleet: Fleet) -> Encoding:
    """Return the encoding with a gene for the output of each unit but the slack."""
    count = fleet.low_mw.size
    slack = int(max(np.flatnonzero(fleet.low_mw < fleet.high_mw), default=count - 1))
    first, last = fleet.segments[fleet.first_segment[:-1]], fleet.segments[fleet.first_segment[1:] - 1]
    coefficients = np.array([first[name] for name in ("c0", "c1", "c2", "amp", "freq", "valve_mw")])
    starts_together = first["range_low_mw"] == last["range_low_mw"]
    has_one_range = starts_together & (first["range_high_mw"] == fleet.high_mw)
    held_at_fuel_switch = (fleet.low_mw == fleet.high_mw) & (np.diff(fleet.first_segment) > 1)
    if np.any(~has_one_range | held_at_fuel_switch):
        coefficients = np.zeros((6, 0))
    data = _Data(fleet, slack, coefficients, np.zeros(count), np.zeros(count))

    def decode(genes: Floats) -> Floats:
        _evaluate(genes, data)
        return data.p_mw.copy()

    landscape = Landscape(_evaluate, data, np.delete(fleet.low_mw, slack), np.delete(fleet.high_mw, slack))
    return Encoding(landscape, decode, lambda p_mw: np.delete(p_mw, slack), point=data.p_mw)


@vectorised_helper
def _cost_of_single_curves(coefficients: Floats, p_mw: Floats) -> float:
    """Return the total cost of a fleet without zones and fuel switches, in one vectorised loop."""
    cost = 0.0
    for unit in range(p_mw.size):
        c0, c1, c2 = coefficients[0, unit], coefficients[1, unit], coefficients[2, unit]
        amp, freq, valve_mw = coefficients[3, unit], coefficients[4, unit], coefficients[5, unit]
        cost += fuel_cost(c0, c1, c2, amp, freq, valve_mw, p_mw[unit])
    return cost


@helper
def _cost_and_zone_depth(fleet: Fleet, p_mw: Floats) -> tuple[float, float]:
    """Return the cost at the nearest allowed outputs, and the MW by which the outputs miss those."""
    cost = depth_mw = 0.0
    for unit in range(p_mw.size):
        segment = segment_at(fleet, unit, p_mw[unit])
        allowed_mw = min(max(p_mw[unit], segment.low_mw), segment.high_mw)
        cost += cost_on(segment, allowed_mw)
        depth_mw += abs(p_mw[unit] - allowed_mw)
    return cost, depth_mw


@compiled_callback
def _evaluate(genes: Floats, data: _Data) -> tuple[float, float]:
    """Balance the genes' outputs with the slack unit; return the cost and the violation in MW."""
    fleet, slack, p_mw = data.fleet, data.slack, data.p_mw
    for unit in range(slack):
        p_mw[unit] = genes[unit]
    p_mw[slack] = fleet.low_mw[slack]
    for unit in range(slack, genes.size):
        p_mw[unit + 1] = genes[unit]
    missing_mw = shortfall_mw(fleet, p_mw, data.delivery)
    wanted_mw = p_mw[slack] + balancing_step_mw(fleet, slack, missing_mw, data.delivery[slack])
    violation_mw = 0.0
    if fleet.low_mw[slack] <= wanted_mw <= fleet.high_mw[slack]:
        p_mw[slack] = wanted_mw
    else:
        if wanted_mw > p_mw[slack] or (math.isnan(wanted_mw) and missing_mw > 0.0):
            p_mw[slack] = fleet.high_mw[slack]
            missing_mw = shortfall_mw(fleet, p_mw, data.delivery)
        violation_mw = abs(missing_mw) if abs(missing_mw) > fleet.balanced_mw else 0.0
    if data.coefficients.size:
        return _cost_of_single_curves(data.coefficients, p_mw), violation_mw
    cost, depth_mw = _cost_and_zone_depth(fleet, p_mw)
    return cost, violation_mw + depth_mw
