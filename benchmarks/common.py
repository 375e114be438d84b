"""A row of the benchmark table, a measured command, and SCIP as a peer."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from typing import Any, NamedTuple


class Figure(NamedTuple):
    name: str
    measured: str
    peer: str = ""
    target: str = ""
    met: bool = True


def run_measured(command: list[str], environment: dict[str, str]) -> tuple[float, float, str, str]:
    """Wall seconds, peak MB, standard output and standard error."""
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        with subprocess.Popen(command, env=os.environ | environment, stdout=output, stderr=errors) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        printed, messages = output.read(), errors.read()
    if status:
        raise RuntimeError(messages)
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6, printed, messages


def solve_with_scip(model: Any, limit_s: float, gap: float) -> Any:
    """Through Pyomo's own interface, so that SCIP gets the model as it is written."""
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.contrib.solver.solvers.scip import base
    from pyomo.core.expr import AbsExpression

    # Pyomo 6.11 can hand abs() to SCIP, but its table of expression types leaves it out.
    base._operator_map.setdefault(AbsExpression, base._handle_unary)
    options = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    return SolverFactory("scip_direct").solve(model, time_limit=limit_s, rel_gap=gap, **options)
