"""The Lagrangian bound of a schedule, with a price on each period's balance.

At any prices the Lagrangian is a sum of one-resource problems, whose least values add up to a bound. The best
prices are the duals of an LP that mixes the resources' responses (Dantzig and Wolfe 1960). They are held in a
trust region around the best so far.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from sosopt.models.dispatch.schedule.cells import Cells, best_responses
from sosopt.models.dispatch.schedule.resources import LinearBalances, Resources
from sosopt.solvers.backends.highs import new_highs
from sosopt.solvers.backends.meter import solver_call
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_ROUNDING = 1e-11


def lagrangian_bound(
    resources: Resources, cells: Cells, balances: LinearBalances, prices: Floats
) -> tuple[float, Floats, Floats]:
    """Return the bound at given prices, with the outputs and costs of the resources' best responses."""
    outputs, costs = np.zeros(resources.low.shape), np.zeros(resources.ramp_up.size)
    own_prices = prices[:, None] * balances.weights
    best_responses(resources, cells, own_prices, outputs, costs)
    paid = own_prices * outputs
    charged = prices * (balances.target + np.where(prices > 0, -balances.below, balances.above))
    if costs.max() == math.inf:
        return math.inf, outputs, costs
    size = np.abs(costs).sum() + np.abs(paid).sum() + np.abs(charged).sum()
    return float(costs.sum() - paid.sum() + charged.sum() - _ROUNDING * size), outputs, costs


def best_prices(
    resources: Resources,
    cells: Cells,
    balances: LinearBalances,
    start: Floats,
    tolerance: float,
    rounds: int,
    clock: Clock,
) -> tuple[Floats, float]:
    """Raise the Lagrangian bound by column generation, and return the best prices with their bound.

    It stops when less than the share `tolerance` of the bound is left to gain within the trust region.
    """
    periods, count = resources.low.shape
    highs = _master_program(balances, count)
    slacks = np.arange(2 * periods, dtype=np.int32)
    unit = float(np.abs(start).mean()) or 1.0
    best, best_bound, prices, radius = start, -math.inf, start, 0.02
    for _ in range(rounds):
        bound, outputs, costs = lagrangian_bound(resources, cells, balances, prices)
        if bound > best_bound:
            is_on_edge = np.abs(prices - best).max() > 0.99 * radius * unit
            radius *= 1.3 if is_on_edge else 1.0
            best, best_bound = prices, bound
        else:
            radius = max(0.9 * radius, 0.005)
        if bound == math.inf or clock.stop_reason or radius > 1e4:
            break
        responses = sparse.vstack([sparse.csc_array(balances.weights * outputs), sparse.eye_array(count)])
        _add_columns(highs, costs / unit, responses)
        # The cost of a balance's slacks limits its dual, and so makes the trust region.
        highs.changeColsCost(slacks.size, slacks, np.r_[best / unit + radius, radius - best / unit])
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining_s)
        with solver_call():
            highs.run()
        solution, left_to_gain = highs.getSolution(), unit * highs.getObjectiveValue() - best_bound
        if not solution.dual_valid or left_to_gain <= tolerance * abs(best_bound):
            break
        prices = unit * np.array(solution.row_dual[:periods])
    return best, best_bound


def _master_program(balances: LinearBalances, count: int) -> Any:
    """Return an LP with a row and two slacks for each balance, and a convexity row for each resource."""
    periods = balances.target.size
    highs = new_highs({"presolve": "off", "simplex_strategy": 4})
    lower = np.r_[balances.target - balances.below, np.ones(count)]
    upper = np.r_[balances.target + balances.above, np.ones(count)]
    no_entries = np.zeros(0, np.int32)
    highs.addRows(periods + count, lower, upper, 0, no_entries, no_entries, np.zeros(0))
    identity = sparse.eye_array(periods)
    _add_columns(highs, np.zeros(2 * periods), sparse.hstack([identity, -identity]))
    return highs


def _add_columns(highs: Any, costs: Floats, entries: sparse.sparray) -> None:
    """Add nonnegative variables to an LP, with their costs and their entries in its rows."""
    matrix = entries.tocsc()
    ends = np.zeros(costs.size), np.full(costs.size, math.inf)
    highs.addCols(costs.size, costs, *ends, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
