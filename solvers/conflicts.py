"""Explains why a problem has no solution: which limits conflict, and by how much.

The verdict comes from the problem's own proof, and nothing here changes it. A search finds the point that
breaks the limits least, which shows what would be enough. The proof is then run again with those limits
moved most of the way, which shows what would be too little. The text keeps the two apart.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import pyomo.environ as pyo

from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import OWN_PROOF, Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.task import Prover

_SHARES = (0.5, 0.9, 0.99)  # of the amounts found; each takes a harder proof than the one before
_MOST_NEARER_POINTS = 8
_LIMITS_SHOWN = 3
# The nearest point may take this long, or so many times as long as the verdict took. It rarely needs to.
_NEAREST_S, _NEAREST_PER_VERDICT = 30.0, 5.0
_FURTHER_STEP_S = 1.5  # the remedy and the proofs each get this, or as long as the nearest point took


class Limit(NamedTuple):
    """A limit or a load of the case, and the value that a point has for it, in the user's unit."""

    key: Hashable  # lets the problem find it again
    name: str  # reads well after the number and the unit, as "rating of branch 2" does
    unit: str
    given: float
    value: float
    place: str = ""  # reads well after the value, as " at bus 18" does


class Nearest(NamedTuple):
    """The point that breaks the limits least, among those found. Its lists start with what matters most."""

    name: str  # the subject of a sentence
    broken: Sequence[Limit]
    reached: Sequence[Limit]  # kept, but in the way of a nearer point
    advice: str = ""


class Attempt(NamedTuple):
    """The outcome of a short proof on a case whose limits were moved."""

    is_impossible: bool
    nearer: Nearest | None = None  # if the proof met a solution, measured against the limits as given


class Diagnosis(Protocol):
    """What a problem supplies for its infeasible cases to be explained."""

    verdict: str

    def nearest(self, clock: Clock) -> Nearest | None:
        """Search with the limits elastic. Returns None if no power flow or the like is found at all."""

    def remedy(self, nearest: Nearest | None, clock: Clock) -> Sequence[Limit]:
        """Return other data, such as loads, with round values at which a point keeps all limits."""

    def attempt(self, moved: Sequence[Limit], clock: Clock) -> Attempt:
        """Try to prove that there is no solution even with these limits at their `value`."""


class ExplainedProver:
    """A prover that explains its verdict if it is "infeasible". The diagnosis is made only then.

    `is_last_resort` says that nothing looks for a point after the full proof, so that a failure to find one
    can be explained too.
    """

    def __init__(self, prover: Prover, diagnosis: Callable[[], Diagnosis], *, is_last_resort: bool) -> None:
        self._prover, self._diagnosis, self._is_last_resort = prover, diagnosis, is_last_resort
        self.can_prove = prover.can_prove

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        if ledger.bound == math.inf:
            return
        self._prover.prove(ledger, gap, clock, effort)
        if ledger.bound == math.inf:
            declare_infeasible(ledger, self._diagnosis())
        elif ledger.best is None and effort is None and self._is_last_resort and not clock.stop_reason:
            nearest = self._diagnosis().nearest(_clock_for_nearest(ledger))
            if nearest and nearest.broken:
                text = f"{_breaches(nearest)} {_obstacles(nearest)}".rstrip()
                ledger.note("nearest", f"It is not proved that there is no solution. {text}")


def declare_infeasible(ledger: Ledger, diagnosis: Diagnosis) -> None:
    """Record a proved verdict, and then as much of its explanation as the time allows."""
    ledger.raise_bound(math.inf)
    ledger.note("infeasible", diagnosis.verdict)
    ledger.report("finding the limits that conflict")
    clock = _clock_for_nearest(ledger)
    nearest = None if clock.stop_reason else diagnosis.nearest(clock)
    if nearest and not nearest.broken:
        ledger.note(
            "infeasible", f"{diagnosis.verdict} {nearest.name} misses them by less than the tolerance."
        )
        return
    was_stopped, step_s = nearest is None and clock.stop_reason, max(_FURTHER_STEP_S, clock.elapsed_s)
    clock = _clock_for(ledger, step_s)
    remedy = () if was_stopped or clock.stop_reason else diagnosis.remedy(nearest, clock)
    clock = _clock_for(ledger, step_s)
    if nearest:
        nearest, proof = _with_proof(diagnosis, nearest, clock)
        sentences = [_breaches(nearest), proof, _obstacles(nearest), _remedy("Instead, all", remedy)]
        sentences.append(nearest.advice)
    elif remedy:
        proved_for, proof = _with_proof(diagnosis, Nearest("", remedy, ()), clock)
        sentences = ["No power flow was found even with the limits widened.", _remedy("All", remedy)]
        sentences.append(proof if proved_for.broken is remedy else "")
    elif was_stopped:
        sentences = ["The solve ended before the limits that conflict were found."]
    else:
        sentences = ["The limits that conflict were not found."]
    ledger.note("infeasible", " ".join(filter(None, [diagnosis.verdict, *sentences])))


class _FeasibilityLedger(Ledger):
    """A ledger in which every point scores 0, so that a prover stops after its first."""

    def __init__(self, clock: Clock) -> None:
        without_model: Any = SimpleNamespace(model=pyo.ConcreteModel(), variables=(), load=lambda point: None)
        super().__init__(without_model, clock)

    def raise_bound(self, bound: float, by: str = OWN_PROOF) -> None:
        """Record infeasibility only.

        A finite bound is on the prover's own objective, which does not count here.
        """
        if bound == math.inf and self.best is None:
            super().raise_bound(bound, by)


def feasibility_proof(prover: Prover, clock: Clock, effort: int | None) -> tuple[bool, Floats | None]:
    """Run a prover only until it meets a point. Returns whether it proved that there is none, and the point.

    The point is taken on the prover's word, which saves building a model, and so must not become an answer.
    """
    ledger = _FeasibilityLedger(clock)
    prover.prove(ledger, 0.0, clock, effort)
    return ledger.bound == math.inf, ledger.best.point if ledger.best else None


def amount_text(value: float, unit: str) -> str:
    return f"{value + 0.0:,.7g} {unit}".rstrip()


def rounded_outward(limit: Limit) -> Limit:
    """Round a limit's value away from what was given, so that a remedy is tried as it will be printed."""
    if limit.value == limit.given:
        return limit
    decimals = max(_decimals(limit.value - limit.given), _decimals(limit.given or 1.0) + 1)
    steps = round(limit.value * 10**decimals, 3)
    whole = math.ceil(steps) if limit.value > limit.given else math.floor(steps)
    return limit._replace(value=whole / 10**decimals)


def _clock_for_nearest(ledger: Ledger) -> Clock:
    return _clock_for(ledger, max(_NEAREST_S, _NEAREST_PER_VERDICT * ledger.clock.elapsed_s))


def _clock_for(ledger: Ledger, budget_s: float) -> Clock:
    """Return a clock for one step of an explanation, which leaves some of the solve's time to the next."""
    return ledger.clock.share(0.7, most_s=budget_s)


def _with_proof(diagnosis: Diagnosis, nearest: Nearest, clock: Clock) -> tuple[Nearest, str]:
    """Return the nearest point, which the proofs may improve, and a sentence on what is too little."""
    unproved = "It is not proved that so much is needed."
    for _ in range(_MOST_NEARER_POINTS):
        sentence, nearer = unproved, None
        for share in _SHARES:
            moved = [_moved(limit, share, is_alone=len(nearest.broken) == 1) for limit in nearest.broken]
            is_impossible, nearer = Attempt(False) if clock.stop_reason else diagnosis.attempt(moved, clock)
            if not is_impossible:
                break
            change = f"them alone by {100 * share:g} % as much"
            if len(moved) == 1:
                change = f"it alone by {amount_text(abs(moved[0].value - moved[0].given), moved[0].unit)}"
            sentence = f"Changing {change} is proved to be too little."
        if not (nearer and nearer.broken) or nearer.broken == nearest.broken:
            return nearest, sentence
        nearest = nearer
    return nearest, unproved


def _moved(limit: Limit, share: float, *, is_alone: bool) -> Limit:
    """Move a limit by a share of its amount. A move that will be printed is rounded before it is tried."""
    move = share * (limit.value - limit.given)
    if is_alone:
        step = 10.0 ** -_decimals(move)
        move = math.trunc(move / step) * step
    return limit._replace(value=limit.given + move)


def _decimals(amount: float) -> int:
    """Return the decimal places that show at least three digits of an amount."""
    return max(2 - math.floor(math.log10(abs(amount))), 0)


def limit_text(limit: Limit) -> str:
    return f"the {amount_text(limit.given, limit.unit)} {limit.name}"


def _listed(parts: list[str], count: int) -> str:
    parts = parts + [f"{count - len(parts):,} more"] * (count > len(parts))
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]


def _breaches(nearest: Nearest) -> str:
    """Return a sentence on the limits that the nearest point breaks."""
    parts = []
    for limit in nearest.broken[:_LIMITS_SHOWN]:
        amount = abs(limit.value - limit.given)
        by, value = (amount_text(round(one, _decimals(amount)), limit.unit) for one in (amount, limit.value))
        parts.append(f"{limit_text(limit)} by {by} ({value}{limit.place})")
    return f"{nearest.name} breaks {_listed(parts, len(nearest.broken))}."


def _obstacles(nearest: Nearest) -> str:
    """Return a sentence on the limits that the nearest point has reached without breaking them."""
    parts = [limit_text(limit) + limit.place for limit in nearest.reached[:_LIMITS_SHOWN]]
    return f"Also at the limit: {_listed(parts, len(nearest.reached))}." if parts else ""


def _remedy(opening: str, changed: Sequence[Limit]) -> str:
    """Return a sentence on the changed data with which all limits can be kept."""
    shown = changed[:_LIMITS_SHOWN]
    parts = [f"{amount_text(limit.value, limit.unit)} in place of {limit_text(limit)}" for limit in shown]
    return f"{opening} limits can be kept with {_listed(parts, len(changed))}." if changed else ""
