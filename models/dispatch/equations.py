"""The equations that couple the units, written once for the Pyomo models and for Ipopt's CasADi program.

An output is one Pyomo variable, or a CasADi vector with an entry for each period.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo

from sosopt.models.dispatch.losses import Losses


def weighted_sum(weights: Sequence[float], terms: Sequence[Any]) -> Any:
    """Return the Pyomo expression for the sum of weight times term, without the zero weights."""
    return pyo.quicksum(weight * term for weight, term in zip(weights, terms, strict=True) if weight)


def transmission_loss(
    losses: Losses | None,
    p_mw: Sequence[Any],
    dot: Callable[[Sequence[float], Sequence[Any]], Any] = weighted_sum,
) -> Any:
    """Return Kron's loss formula P' B P + B0' P + B00, in MW. `dot` is the library's weighted sum."""
    if losses is None:
        return 0.0
    terms = []
    for unit, (row, b0) in enumerate(zip(losses.b_per_mw, losses.b0.tolist(), strict=True)):
        # The lower triangle, counted twice, halves the size of the expression.
        coupling = dot((2.0 * row[:unit]).tolist(), p_mw[:unit])
        terms.append(p_mw[unit] * (coupling + float(row[unit]) * p_mw[unit] + b0))
    return sum(terms) + losses.b00_mw


def net_supply(p_mw: Sequence[Any], loss_mw: Any, served_mw: Sequence[Any] = ()) -> Any:
    """Return the generation less the loss and the bids served. In balance, that is the fixed demand."""
    return sum(p_mw) - loss_mw - sum(served_mw)


def ramp_row(before_mw: Any, after_mw: Any, ramp_down_mw: Any, ramp_up_mw: Any) -> tuple[Any, Any, Any]:
    """Return the ramp constraint between two periods as (lower limit, rise of the output, upper limit)."""
    return -ramp_down_mw, after_mw - before_mw, ramp_up_mw
