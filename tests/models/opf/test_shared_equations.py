"""A constraint that is added to the equations reaches the Pyomo model, Ipopt, the report and the audit."""

import math

import numpy as np
import pytest

import sosopt
from sosopt.models.opf.model.equations import Constraint, Equations, Quantity

MOST_MW = 80.0


def limit_first_branch(monkeypatch):
    own_limits = Equations.limits.func

    def limits(equations):
        first, quantity = np.array([0]), Quantity("branch", "transfer", "MW", 100.0)
        transfer = equations._algebra.take(equations.flows.p_from, first)
        return [*own_limits(equations), Constraint("transfer", quantity, first, transfer, -math.inf, 0.8)]

    monkeypatch.setattr(Equations, "limits", property(limits))


def test_a_new_constraint_needs_adding_once(monkeypatch):
    free = sosopt.solve("opf", "ieee30_facts", method="ipopt")
    assert free.solution["p_from_mw"][0] > MOST_MW + 10
    by_hand = sosopt.build("opf", "ieee30_facts")
    by_hand.capability.add(by_hand.p_from[1] <= MOST_MW / 100)
    expected = sosopt.solve(by_hand, method="ipopt").objective

    limit_first_branch(monkeypatch)
    assert sosopt.build("opf", "ieee30_facts").transfer[1].ub == MOST_MW / 100
    held = sosopt.solve("opf", "ieee30_facts", method="ipopt")
    assert held.objective == pytest.approx(expected, rel=1e-6)
    assert held.solution["p_from_mw"][0] == pytest.approx(MOST_MW, abs=1e-3)
    assert ("transfer", 1) in [(limit["quantity"], limit["id"]) for limit in held.solution["binding"]]
    (violation,) = sosopt.check("opf", "ieee30_facts", free).violations
    assert violation.startswith("branch 1: transfer")
