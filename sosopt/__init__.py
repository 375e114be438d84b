"""Power-system optimisation by Symbiotic Organisms Search, with a proof of how good the answer is.

The names in `__all__` are the public interface. Submodules are internal.
"""

import os

# In a checkout, sosopt/models and sosopt/solvers are symbolic links to the folders beside this package.
# Git on Windows makes plain files of them, and then Python has to look in the checkout's root too.
if os.path.isfile(os.path.join(__path__[0], "models")):
    __path__.append(os.path.dirname(__path__[0]))

from sosopt.api.minimize import minimize
from sosopt.api.power_flow import power_flow
from sosopt.api.solve import build, solve
from sosopt.outputs.destinations import OutputError
from sosopt.pyomo_plugin.hook import register_with_pyomo
from sosopt.result import Result
from sosopt.solvers.errors import InputError, SolverError, SosoptError
from sosopt.studies.check.command import check
from sosopt.studies.compare.command import compare
from sosopt.studies.contingency.command import contingency
from sosopt.studies.pareto.command import pareto
from sosopt.studies.reproduce.command import reproduce
from sosopt.version import __version__ as __version__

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
