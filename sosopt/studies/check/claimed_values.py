"""Holds a claimed objective against a proved bound, and against the solution that it is claimed for."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from sosopt.models.claims import Findings, printed
from sosopt.models.problem import number_text
from sosopt.result import Result
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import FEASIBLE_VIOLATION, Settings, checked_number
from sosopt.views.numbers import bound_text

_MARGIN = 1e-8  # of an objective: what a point may gain from the violation that still counts as feasible
_REFUTING = 1e-5  # a feasible point so far beyond a bound shows that it is none
_LEAST_RETRY_S = 0.5


class ClaimedValue(NamedTuple):
    digits: Decimal
    low: float  # of the numbers that print so, rounded or cut off
    high: float

    def least_asked(self, sign: float) -> float:
        """The worst score that bears the claim out. A score is the objective, negated if it is maximised."""
        return self.high if sign > 0 else -self.low


class Judgement(NamedTuple):
    verdict: str
    bound: float | None
    matches_objective: bool | None
    is_upheld: bool
    message: str


def read_claimed(given: object) -> ClaimedValue:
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
    claimed: ClaimedValue, solve: Callable[[Settings], Result], settings: Settings, findings: Findings | None
) -> Judgement:
    results = [first := solve(settings)]
    sign = 1.0 if first.sense == "minimize" else -1.0
    asked = claimed.least_asked(sign)
    asked += _MARGIN * abs(asked)
    left_s = settings.time_limit - first.seconds
    bound, best = _scores(results, sign, findings)
    if first.status == "optimal" and bound <= asked < best and best and left_s > _LEAST_RETRY_S:
        # The claim lies within the default gap, and a smaller one may settle it.
        results.append(solve(Settings(time_limit=left_s, gap=min((best - asked) / abs(best) / 2, 1.0))))
        bound, best = _scores(results, sign, findings)
    verdict, reason = _verdict(asked, bound, best, sign)
    message = f"The claim of {claimed.digits:,f} is {verdict.replace('_', ' ')}: {reason}."
    matches, flatters = None, False
    if findings and findings.objective is not None:
        low, high = findings.objective_range() if findings.objective_range else (findings.objective,) * 2
        margin = _MARGIN * abs(findings.objective)
        matches = claimed.low - margin <= high and low <= claimed.high + margin
        flatters = not matches and sign * (float(claimed.digits) - findings.objective) < 0
        message += " " + _comparison(claimed, findings.objective, matches, flatters)
    known_bound = sign * bound if math.isfinite(bound) else None
    return Judgement(verdict, known_bound, matches, verdict != "impossible" and not flatters, message)


def _scores(results: list[Result], sign: float, findings: Findings | None) -> tuple[float, float]:
    """The bound, and the best that is feasible, which may be the given solution."""
    objectives = [one.objective for one in results]
    if findings and not any(violation.amount > FEASIBLE_VIOLATION for violation in findings.violations):
        objectives.append(findings.objective)
    best = min((sign * objective for objective in objectives if objective is not None), default=math.inf)
    bounds = [sign * one.bound for one in results if one.bound is not None]
    bounds += [math.inf for one in results if one.status == "infeasible"]
    bound = max(bounds, default=-math.inf)
    return -math.inf if bound > best + _REFUTING * max(abs(best), 1.0) else min(bound, best), best


def _verdict(asked: float, bound: float, best: float, sign: float) -> tuple[str, str]:
    if bound == math.inf:
        return "impossible", "the case has no feasible solution"
    proved = "no bound could be proved in the time"
    if bound > -math.inf:
        side, sense = ("below", "minimize") if sign > 0 else ("above", "maximize")
        proved = f"it is proved that no feasible solution lies {side} {bound_text(sign * bound, sense)}"
    if asked < bound:
        return "impossible", proved
    if best == math.inf:
        return "not_excluded", f"{proved}, and none was found"
    if asked < best:
        return "not_excluded", f"{proved}, and the best that was found has {number_text(sign * best)}"
    return "possible", f"a feasible solution has {number_text(sign * best)}, and {proved}"


def _comparison(claimed: ClaimedValue, objective: float, matches: bool, flatters: bool) -> str:
    if matches:
        return "It agrees with the recomputed objective, as far as the given numbers tell."
    apart = number_text(abs(float(claimed.digits) - objective))
    return (
        f"It differs from the recomputed objective, {number_text(objective)}: "
        f"the solution is {apart} {'worse' if flatters else 'better'} than claimed."
    )
