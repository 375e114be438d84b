"""Hourly prices. At any prices the agents part, and their least costs add up to a bound.

The best prices are the duals of an LP that mixes the agents' responses (Dantzig and Wolfe 1960), held in a
box around the best so far.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from sosopt.models.dispatch.schedule.agents import Agents, Balances
from sosopt.models.dispatch.schedule.cells import Cells, respond
from sosopt.solvers.backends.highs import new_highs
from sosopt.solvers.backends.meter import solver_call
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats

_ROUNDING = 1e-11


def bound_at(
    agents: Agents, cells: Cells, balances: Balances, prices: Floats
) -> tuple[float, Floats, Floats]:
    """Also the agents' outputs and costs."""
    outputs, costs = np.zeros(agents.low.shape), np.zeros(agents.ramp_up.size)
    respond(agents, cells, prices[:, None] * balances.weights, outputs, costs)
    paid = prices[:, None] * balances.weights * outputs
    charged = prices * (balances.target + np.where(prices > 0, -balances.below, balances.above))
    if costs.max() == math.inf:
        return math.inf, outputs, costs
    size = np.abs(costs).sum() + np.abs(paid).sum() + np.abs(charged).sum()
    return float(costs.sum() - paid.sum() + charged.sum() - _ROUNDING * size), outputs, costs


def best_prices(
    agents: Agents, cells: Cells, balances: Balances, start: Floats, share: float, rounds: int, clock: Clock
) -> tuple[Floats, float]:
    """And their bound. It stops when less than that share of the bound is left to gain nearby."""
    periods, count = agents.low.shape
    highs, each = (
        new_highs({"presolve": "off", "simplex_strategy": 4}),
        np.arange(2 * periods, dtype=np.int32),
    )
    ends = (np.r_[balances.target + side, np.ones(count)] for side in (-balances.below, balances.above))
    highs.addRows(periods + count, *ends, 0, each[:0], each[:0], np.zeros(0))
    _add_columns(
        highs, np.zeros(2 * periods), sparse.hstack([sparse.eye_array(periods), -sparse.eye_array(periods)])
    )
    unit = float(np.abs(start).mean()) or 1.0
    best, best_bound, prices, reach = start, -math.inf, start, 0.02
    for _ in range(rounds):
        bound, outputs, costs = bound_at(agents, cells, balances, prices)
        if bound > best_bound:
            reach *= 1.3 if np.abs(prices - best).max() > 0.99 * reach * unit else 1.0
            best, best_bound = prices, bound
        else:
            reach = max(0.9 * reach, 0.005)
        if bound == math.inf or clock.stop_reason or reach > 1e4:
            break
        _add_columns(
            highs,
            costs / unit,
            sparse.vstack([sparse.csc_array(balances.weights * outputs), sparse.eye_array(count)]),
        )
        highs.changeColsCost(each.size, each, np.r_[best / unit + reach, reach - best / unit])
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining_s)
        with solver_call():
            highs.run()
        if not highs.getSolution().dual_valid or unit * highs.getObjectiveValue() - best_bound <= share * abs(
            best_bound
        ):
            break
        prices = unit * np.array(highs.getSolution().row_dual[:periods])
    return best, best_bound


def _add_columns(highs: Any, costs: Floats, entries: sparse.sparray) -> None:
    matrix = entries.tocsc()
    ends = np.zeros(costs.size), np.full(costs.size, math.inf)
    highs.addCols(costs.size, costs, *ends, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
