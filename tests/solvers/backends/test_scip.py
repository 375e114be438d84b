"""SCIP's word is taken only for a finite bound that no known point refutes."""

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from small_models import model_of

import sosopt

GRID = np.linspace(0, 6, 600_001)
OPTIMUM = (np.sin(3 * GRID) + GRID / 5).min()


class Failing(pyscipopt.Model):
    def optimize(self):
        raise Exception("SCIP: error in LP solver!")


class FindingNothing(pyscipopt.Model):
    def optimize(self):
        self.addCons(self.getVars()[0] >= 1e6)
        super().optimize()


class Overstating(pyscipopt.Model):
    def getDualbound(self):
        return super().getDualbound() + 0.5


@pytest.mark.parametrize(
    ("scip", "said"),
    [(Failing, "error in LP solver"), (FindingNothing, "'infeasible'"), (Overstating, "refutes")],
)
def test_our_own_proof_takes_over_when_scip_goes_wrong(monkeypatch, scip, said):
    monkeypatch.setattr(pyscipopt, "Model", scip)
    model = model_of(lambda x: pyo.sin(3 * x) + x / 5, x=(0, 6))
    result = sosopt.solve(model, method="exact", bound_method="scip")
    assert (result.status, result.bound_by) == ("optimal", "sosopt")
    assert result.bound <= OPTIMUM == pytest.approx(result.objective, rel=1e-4)
    assert said in result.message
