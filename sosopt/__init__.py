"""Power-system optimisation by Symbiotic Organisms Search, with a proof of how good the answer is.

The names in `__all__` are the public interface. Submodules are internal.
"""

from sosopt.api import build, solve
from sosopt.feeders import power_flow
from sosopt.functions import minimize
from sosopt.outputs import OutputError
from sosopt.pyomo_hook import register_with_pyomo
from sosopt.result import Result
from sosopt.solvers.errors import InputError, SolverError, SosoptError
from sosopt.studies.check.command import check
from sosopt.studies.compare.command import compare
from sosopt.studies.contingency.command import contingency
from sosopt.studies.pareto.command import pareto
from sosopt.studies.reproduce.command import reproduce

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "OutputError",
    "Result",
    "SolverError",
    "SosoptError",
    "build",
    "check",
    "compare",
    "contingency",
    "minimize",
    "pareto",
    "power_flow",
    "reproduce",
    "solve",
]

register_with_pyomo()
