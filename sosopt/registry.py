"""The registry of the problems. The API and the command line know a problem only by its entry here."""

from __future__ import annotations

from sosopt.any_model import AnyModel
from sosopt.models.dispatch.bbded.problem import BidBasedDispatch
from sosopt.models.dispatch.eld.problem import EconomicDispatch
from sosopt.models.feeder.dg import DgPlacement
from sosopt.models.feeder.reconfig import Reconfiguration
from sosopt.models.opf.problem import OptimalPowerFlow
from sosopt.models.problem import Presentation, Problem
from sosopt.solvers.errors import InputError

_ENTRIES: list[Problem] = [
    EconomicDispatch(),
    BidBasedDispatch(),
    Reconfiguration(),
    DgPlacement(),
    OptimalPowerFlow(),
]
PROBLEMS: dict[str, Problem] = {problem.name: problem for problem in _ENTRIES}
ANY_MODEL = AnyModel()


def problem_named(name: str) -> Problem:
    """Return the entry of the problem with this name, or raise an InputError that lists the names."""
    if name not in list(PROBLEMS):
        raise InputError(f"problem: {name!r} is not one of {', '.join(PROBLEMS)}")
    return PROBLEMS[name]


def problems_with(protocol: type) -> dict[str, Problem]:
    """Return, by name, the problems that implement a protocol such as Tradable or Auditable."""
    return {name: problem for name, problem in PROBLEMS.items() if isinstance(problem, protocol)}


def presentation_of(name: str) -> Presentation:
    """Return how a result's `problem` is shown, which may also be "model" for a user's own model."""
    return ANY_MODEL if name == ANY_MODEL.name else problem_named(name)
