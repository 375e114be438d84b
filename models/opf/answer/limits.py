"""The constraints of a case at a state, as the quantities and limits that a report names."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.equations import Constraint, Equations, Quantity, ratings_at
from sosopt.models.opf.network import KINDS
from sosopt.models.opf.state import State
from sosopt.solvers.numerics.arrays import Floats


class Limited(NamedTuple):
    """One quantity of some elements, with its limits, in the model's units."""

    quantity: Quantity
    labels: list[Any]
    values: Floats
    low: Any
    high: Any

    def scale(self, row: int) -> float:
        """Return the factor from the model's unit to the report's, for one of the elements."""
        return float(np.broadcast_to(self.quantity.scale, self.values.shape)[row])


def limits_at(case: OpfCase, state: State, equations: Equations) -> list[Limited]:
    """Return the limits that the user set, with the values that the state's `equations` have for them."""
    reported = (limit for limit in equations.limits if limit.quantity.name)
    return [_labelled(case, _as_the_user_states_it(case, state, equations, limit)) for limit in reported]


def balances_at(case: OpfCase, equations: Equations) -> list[Limited]:
    """Return each bus's surplus of P and of Q, which must be zero."""
    surpluses = (one._replace(body=one.body - one.low, low=0.0, high=0.0) for one in equations.balances)
    return [_labelled(case, surplus) for surplus in surpluses]


def _as_the_user_states_it(
    case: OpfCase, state: State, equations: Equations, limit: Constraint
) -> Constraint:
    """Undo what suits only a solver: a rating is not squared, and a capability limits Q and not Q - slope P.

    The range of a candidate that got no device is left out.
    """
    places, controls = limit.places, case.network.controls
    if limit.name in ("rating_from", "rating_to"):
        end = int(limit.name == "rating_to")
        power, rating = np.sqrt(equations.apparent_power_sq[end]), ratings_at(case.network, state.vm)[end]
        return limit._replace(body=power[places], high=rating[places])
    if limit.name == "capability":
        shift = state.qg[places] - limit.body
        return limit._replace(body=state.qg[places], low=limit.low + shift, high=limit.high + shift)
    if limit.name in KINDS:
        kept = state.is_present[controls.kind == KINDS.index(limit.name)] > 0
        return limit._replace(
            places=places[kept], body=limit.body[kept], low=limit.low[kept], high=limit.high[kept]
        )
    return limit


def _labelled(case: OpfCase, constraint: Constraint) -> Limited:
    """Return an evaluated constraint with its elements' labels in place of their places."""
    labels = case.labels_of(constraint.quantity.element)
    own_labels = [labels[place] for place in constraint.places.tolist()]
    return Limited(constraint.quantity, own_labels, constraint.body, constraint.low, constraint.high)
