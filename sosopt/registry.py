"""The problems, by name."""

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
    if name not in list(PROBLEMS):
        raise InputError(f"problem: {name!r} is not one of {', '.join(PROBLEMS)}")
    return PROBLEMS[name]


def presentation_of(name: str) -> Presentation:
    return ANY_MODEL if name == ANY_MODEL.name else problem_named(name)
