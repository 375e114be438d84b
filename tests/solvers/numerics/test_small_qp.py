import numpy as np
import pytest
from scipy.optimize import linprog

from sosopt.solvers.numerics.small_qp import empty_qp, solve_qp


@pytest.mark.parametrize("seed", range(60))
def test_the_answer_meets_the_optimality_conditions_or_the_rows_cannot_hold(seed):
    rng = np.random.default_rng(seed)
    size, count = int(rng.integers(1, 7)), int(rng.integers(2, 12))
    root, qp = rng.normal(size=(size, size)), empty_qp(size, count)
    qp.hessian[:] = hessian = root @ root.T + 0.01 * np.eye(size)
    qp.gradient[:], qp.limits[:] = rng.normal(size=size), rng.normal(size=count) - 0.3
    qp.rows[:] = rng.normal(size=(count, size))
    qp.rows[1] = 2 * qp.rows[0]
    is_feasible = linprog(np.zeros(size), -qp.rows, -qp.limits, bounds=(None, None)).success
    assert solve_qp(qp, count // 2) == is_feasible
    if is_feasible:
        slack = qp.rows @ qp.step - qp.limits
        assert min(slack.min(), qp.duals.min()) > -1e-8
        assert qp.duals * slack == pytest.approx(0, abs=1e-6)
        assert hessian @ qp.step + qp.gradient == pytest.approx(qp.duals @ qp.rows, abs=1e-6)
