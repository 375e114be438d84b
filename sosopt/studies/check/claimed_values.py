"""Tests a claimed objective value against a proved bound, and against the solution that it is claimed for."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import NamedTuple

from sosopt.models.claims import NEGLIGIBLE_VIOLATION, Findings, printed
from sosopt.models.problem import number_text
from sosopt.result import Result
from sosopt.solvers.errors import InputError
from sosopt.solvers.gaps import lies_beyond
from sosopt.solvers.settings import Settings, checked_number
from sosopt.studies.proofs import FeasiblePoint, Proof, best_proof, proof_text
from sosopt.views.basis import proof_source_sentences
from sosopt.views.numbers import bound_text

_MARGIN = 1e-8  # of an objective: what a point may gain from the violation that still counts as feasible
_LEAST_RETRY_S = 0.5


class ClaimedValue(NamedTuple):
    """A claimed objective value as printed, and the interval of the numbers that would print so."""

    digits: Decimal
    low: float
    high: float

    def worst_score(self, sign: float) -> float:
        """Return the worst score that bears the claim out. A score is the objective times `sign`."""
        return self.high if sign > 0 else -self.low


class Judgement(NamedTuple):
    """The verdict on a claimed value, with the bound behind it and a message that explains it."""

    verdict: str
    bound: float | None
    bound_by: str | None
    bound_conflict: str | None
    matches_objective: bool | None
    is_upheld: bool
    is_interrupted: bool
    message: str
    warnings: list[str]


def read_claimed(given: object) -> ClaimedValue:
    """Parse a claimed value, which may be rounded by half a unit of its last digit, or cut by a unit."""
    if isinstance(given, str | Decimal):
        text = str(given).strip()
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", text, re.ASCII):
            raise InputError(
                f"claimed: {text[:40]!r} is not a number with a decimal point and no thousands separator"
            )
        checked_number("claimed", float(text))
    else:
        checked_number("claimed", given)
        text = str(given if isinstance(given, numbers.Integral | float) else float(str(given)))
        text = text.removesuffix(".0")
    digits = printed(text)
    size, step = abs(float(digits)), 10.0 ** int(digits.as_tuple().exponent)
    low, high = size - step / 2, size + step
    return ClaimedValue(digits, -high, -low) if digits < 0 else ClaimedValue(digits, low, high)


def judge(
    claimed: ClaimedValue,
    solve: Callable[[Settings], Result],
    settings: Settings,
    findings: Findings | None,
    premises: Mapping[str, str],
) -> Judgement:
    """Solve the case, and say whether the claimed value is possible, impossible or not excluded.

    `findings` are those of the solution that came with the claim, if any. `premises` are the defaults that
    the bound depends on, in words and by option.
    """
    first = solve(settings)
    results = [first]
    sign = 1.0 if first.sense == "minimize" else -1.0
    claim_score = claimed.worst_score(sign)
    claim_score += _MARGIN * abs(claim_score)
    remaining_s = settings.time_limit - first.seconds
    proof, best = _proof_and_best_score(results, sign, findings)
    is_undecided = first.status == "optimal" and not proof.conflict and proof.bound <= claim_score < best
    if is_undecided and best and remaining_s > _LEAST_RETRY_S and first.stop_reason != "interrupted":
        # The claim lies within the default gap, and a smaller one may settle it.
        smaller_gap = min((best - claim_score) / abs(best) / 2, 1.0)
        results.append(solve(Settings(time_limit=remaining_s, gap=smaller_gap)))
        proof, best = _proof_and_best_score(results, sign, findings)
    verdict, reason = _verdict(claim_score, proof.bound, best, sign)
    sentences = [f"The claim of {claimed.digits:,f} is {verdict.replace('_', ' ')}: {reason}."]
    sentences += proof_source_sentences(proof.bound_by)
    if verdict == "impossible" and premises:
        named = "; ".join(f"{words} (--{name.replace('_', '-')})" for name, words in premises.items())
        sentences.append(f"That holds under these defaults, which the claim may not share: {named}.")
    sentences += _remarks_on_the_proof(results[-1], proof)
    matches, is_overstated = None, False
    if findings and findings.objective is not None:
        low, high = findings.objective_range() if findings.objective_range else (findings.objective,) * 2
        margin = _MARGIN * abs(findings.objective)
        matches = claimed.low - margin <= high and low <= claimed.high + margin
        is_overstated = not matches and sign * (float(claimed.digits) - findings.objective) < 0
        sentences.append(_agreement_sentence(claimed, findings.objective, matches, is_overstated))
        if lies_beyond(sign * findings.objective, proof.bound, 0.0):
            sentences.append(
                f"The given solution gets past {proof_text(proof.bound, sign)} only by breaking a limit, "
                f"by {findings.max_violation:.1e}; the proof is for limits that are kept exactly."
            )
    return Judgement(
        verdict=verdict,
        bound=sign * proof.bound if math.isfinite(proof.bound) else None,
        bound_by=proof.bound_by,
        bound_conflict=proof.conflict,
        matches_objective=matches,
        is_upheld=verdict != "impossible" and not is_overstated,
        is_interrupted=results[-1].stop_reason == "interrupted",
        message=" ".join(sentences),
        warnings=[text for result in results for text in result.warnings],
    )


def _proof_and_best_score(
    results: list[Result], sign: float, findings: Findings | None
) -> tuple[Proof, float]:
    """Return the proof, and the best feasible score. The given solution counts if it needs no tolerance."""
    points = [
        FeasiblePoint("The solution that was found", sign * result.objective, result.max_violation or 0.0)
        for result in results
        if result.objective is not None
    ]
    if findings and findings.objective is not None and findings.max_violation <= NEGLIGIBLE_VIOLATION:
        points.append(FeasiblePoint("The given solution", sign * findings.objective, findings.max_violation))
    best = min(points, key=lambda point: point.score, default=None)
    return best_proof(results, sign, best), best.score if best else math.inf


def _remarks_on_the_proof(last: Result, proof: Proof) -> list[str]:
    """Return the sentences that say why the proof was withdrawn, cut short or is missing."""
    remarks = [proof.conflict] if proof.conflict else []
    if last.stop_reason == "interrupted":
        remarks.append("The proof was interrupted.")
    elif last.stop_reason == "time_limit":
        remarks.append("The proof reached its time limit (--time-limit).")
    elif proof.bound == -math.inf and last.message:
        remarks.append(last.message)  # says why the solve has no bound
    return remarks


def _verdict(claim_score: float, bound: float, best: float, sign: float) -> tuple[str, str]:
    """Return the verdict and its reason, from where the claim lies beside the bound and the best score."""
    if bound == math.inf:
        return "impossible", "the case has no feasible solution"
    proved = "no bound is known"
    if bound > -math.inf:
        side, sense = ("below", "minimize") if sign > 0 else ("above", "maximize")
        proved = f"it is proved that no feasible solution lies {side} {bound_text(sign * bound, sense)}"
    if claim_score < bound:
        return "impossible", proved
    if best == math.inf:
        return "not_excluded", f"{proved}, and none was found"
    if claim_score < best:
        return "not_excluded", f"{proved}, and the best that was found has {number_text(sign * best)}"
    return "possible", f"a feasible solution has {number_text(sign * best)}, and {proved}"


def _agreement_sentence(claimed: ClaimedValue, objective: float, matches: bool, is_overstated: bool) -> str:
    """Say in words whether the claim agrees with the objective that was recomputed from its solution."""
    if matches:
        return "It agrees with the recomputed objective, as far as the given numbers tell."
    apart = number_text(abs(float(claimed.digits) - objective))
    return (
        f"It differs from the recomputed objective, {number_text(objective)}: "
        f"the solution is {apart} {'worse' if is_overstated else 'better'} than claimed."
    )
