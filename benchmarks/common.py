"""A row of the benchmark table, and SCIP as a peer."""

from __future__ import annotations

from typing import Any, NamedTuple


class Figure(NamedTuple):
    name: str
    measured: str
    peer: str = ""
    target: str = ""
    met: bool = True


def solve_with_scip(model: Any, limit_s: float, gap: float) -> Any:
    """Through Pyomo's own interface, so that SCIP gets the model as it is written."""
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.contrib.solver.solvers.scip import base
    from pyomo.core.expr import AbsExpression

    # Pyomo 6.11 can hand abs() to SCIP, but its table of expression types leaves it out.
    base._operator_map.setdefault(AbsExpression, base._handle_unary)
    options = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    return SolverFactory("scip_direct").solve(model, time_limit=limit_s, rel_gap=gap, **options)
