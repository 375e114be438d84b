"""The ranges from which a relaxation starts: of the voltages, and of the power that each bus draws.

Ranges are boxes with the columns of flow/enclosure.py.
"""

from __future__ import annotations

import numpy as np

from sosopt.models.feeder.flow import enclosure as box
from sosopt.models.feeder.flow.grid import Grid
from sosopt.models.feeder.network import LIMIT_MARGIN, WIDEST_PU
from sosopt.solvers.numerics.arrays import Floats

_TOTAL_LOAD = 10.0  # in the LP's unit of power


def in_lp_units(grid: Grid, unloaded_size: float = _TOTAL_LOAD) -> tuple[Grid, float]:
    """Rescale power so that the loads sum to 10, since HiGHS's tolerances are absolute.

    Returns the rescaled grid and its unit of power in per unit. Without loads, `unloaded_size` stands in.
    """
    load = float(np.hypot(grid.p, grid.q)[grid.source_v_sq == 0].sum())
    unit = (load or unloaded_size) / _TOTAL_LOAD
    rescaled = grid._replace(
        p=grid.p / unit, q=grid.q / unit, r=grid.r * unit, x=grid.x * unit, imax_sq=grid.imax_sq / unit**2
    )
    return rescaled, unit


def voltage_range_sq(grid: Grid, most_excess: float) -> tuple[float, float]:
    """Return the range of squared voltages, if soft limits are broken by at most `most_excess` pu."""
    excess = most_excess if grid.soft else 0.0
    low_pu = max(grid.vmin - excess, WIDEST_PU[0]) - LIMIT_MARGIN
    high_pu = min(grid.vmax + excess, WIDEST_PU[1]) + LIMIT_MARGIN
    return low_pu**2, high_pu**2


def demand_boxes(grid: Grid, v_sq_low: float, v_sq_high: float) -> Floats:
    """Return a box for each bus with this range of squared voltage, and the P and Q that it then draws."""
    boxes = box.empty_boxes(grid)
    boxes[:, box.P_LOW] = boxes[:, box.P_HIGH] = grid.p
    boxes[:, box.Q_LOW] = boxes[:, box.Q_HIGH] = grid.q
    boxes[:, box.V_LOW], boxes[:, box.V_HIGH] = v_sq_low, v_sq_high
    return boxes


def largest_apparent_power(boxes: Floats) -> Floats:
    """Return the greatest |P + jQ| in each box."""
    p = np.abs(boxes[:, [box.P_LOW, box.P_HIGH]]).max(axis=1)
    q = np.abs(boxes[:, [box.Q_LOW, box.Q_HIGH]]).max(axis=1)
    return np.hypot(p, q)
