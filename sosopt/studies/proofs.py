"""Picks the best bound of several solves, and checks it against the best feasible point that is known."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from sosopt.models.problem import number_text
from sosopt.result import Result
from sosopt.solvers.gaps import lies_beyond
from sosopt.views.numbers import bound_text


class FeasiblePoint(NamedTuple):
    """A point that counts as feasible. Its score is the objective, negated if that is maximised."""

    name: str
    score: float
    violation: float


class Proof(NamedTuple):
    """A lower bound on the score, and the solver that proved it."""

    bound: float
    """No score is lower. It is infinite if there is no solution, and minus infinite if nothing is known."""
    bound_by: str | None = None
    conflict: str | None = None
    """Says why a bound that a solve proved is withdrawn or weakened."""


def best_proof(results: Sequence[Result], sign: float, point: FeasiblePoint | None) -> Proof:
    """Return the strongest of the results' bounds, weakened or withdrawn if a feasible point lies beyond it.

    `sign` is 1 for a minimised objective and -1 for a maximised one, so that scores are always minimised.
    """
    proofs = [Proof(_bound_of(result, sign), result.bound_by) for result in results]
    proof = max(proofs, key=lambda proof: (proof.bound, proof.bound_by == "sosopt"), default=Proof(-math.inf))
    if proof.bound == -math.inf:
        return Proof(-math.inf)
    if point is None:
        return proof
    stated = proof_text(proof.bound, sign)
    if any(result.status == "unbounded" for result in results):
        return Proof(-math.inf, conflict=f"A run found the model unbounded, so {stated} is withdrawn.")
    if not lies_beyond(point.score, proof.bound, 0.0):
        return proof._replace(bound=min(proof.bound, point.score))
    conflict = (
        f"{point.name} has {number_text(sign * point.score)} with a violation of "
        f"{point.violation:.1e}, which contradicts {stated}."
    )
    if lies_beyond(point.score, proof.bound, point.violation):
        cause = "The point gains from the tolerance, the case is badly scaled, or this is a fault in sosopt."
        return Proof(-math.inf, conflict=f"{conflict} That proof is withdrawn. {cause}")
    conflict += " The violation can explain so much, and the bound is weakened to that value."
    return Proof(point.score, proof.bound_by, conflict)


def proof_text(bound: float, sign: float) -> str:
    """Return the words by which a sentence refers to a bound on the score, or to a proof of infeasibility."""
    if bound == math.inf:
        return "the proof that no solution exists"
    return f"the proved bound of {bound_text(sign * bound, 'minimize' if sign > 0 else 'maximize')}"


def _bound_of(result: Result, sign: float) -> float:
    """Return a result's bound as a score: infinite if it is infeasible, and minus infinite if it has none."""
    if result.status == "infeasible":
        return math.inf
    return -math.inf if result.bound is None else sign * result.bound
