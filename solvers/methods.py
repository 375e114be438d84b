"""The five methods, for any task."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.ledger import Ledger, Progress
from sosopt.solvers.settings import DEFAULT_GAP, DEFAULT_POPULATION, Settings
from sosopt.solvers.task import Encoding, Prover, Task, load_values

if TYPE_CHECKING:
    from sosopt.solvers.search.engine import Search

_STALL_ITERATIONS = 30  # without a gain, after which the hybrid draws its population afresh
_BRIEF_SEARCH = 50_000  # evaluations for each encoding before a task's last
_FIRST_ROUND = 2_000  # evaluations before the hybrid first polishes and bounds; later rounds double
# --gap ends the proof only. The search goes on to this share of the problem's default gap.
_SETTLED_SHARE = 0.01


@dataclass(frozen=True)
class Outcome:
    """What a method achieved. If it has an objective, the task's model holds the point."""

    status: str
    stop_reason: str
    message: str | None
    sense: str
    objective: float | None
    bound: float | None
    gap: float | None
    target_gap: float
    max_violation: float | None
    evaluations: int
    found_by: str | None
    history: tuple[tuple[int, float], ...]
    bound_by: str | None = None


def run_method(
    task: Task,
    settings: Settings,
    clock: Clock,
    watch: Callable[[Progress], None] | None = None,
    *,
    keep_start: bool = False,
) -> Outcome:
    """Solve a task by the method that the settings name.

    With `keep_start`, the values that the model holds are the answer if nothing better is found.
    """
    ledger = Ledger(task, clock, watch)
    gap = task.default_gap if settings.gap is None else settings.gap
    start = ledger.given_point() if keep_start else None
    stop_reason = None
    if message := task.why_infeasible():
        ledger.raise_bound(math.inf)
        stop_reason = "infeasible"
    else:
        with clock.running():
            stop_reason = _METHODS[settings.method](task, settings, gap, ledger, clock)
    if start and ledger.best is None and ledger.bound == math.inf and start.violation:
        ledger.forget_bounds()  # the start is feasible only within the tolerance
        stop_reason, message = "proof_stalled", None
    if start and start.violation and ledger.best and _is_far_below(start.score, ledger.bound, gap):
        start = None  # it is better only by what it takes from the tolerance
    if start and ledger.keep_if_better(start):
        load_values(task.variables, start.point)
    else:
        ledger.load_best()
    return _outcome(ledger, gap, stop_reason or clock.stop_reason or "interrupted", message)


def _is_far_below(score: float, bound: float, gap: float) -> bool:
    return score < bound - gap * abs(bound)


def unstarted(sense: str, settings: Settings, clock: Clock) -> Outcome:
    """Return the outcome of a solve that was stopped while its model was still being built or read."""
    nothing: Any = dict.fromkeys(("objective", "bound", "gap", "max_violation", "found_by"))
    return Outcome(
        status="no_solution",
        stop_reason=clock.stop_reason or "interrupted",
        message="The solve was stopped before its model was ready.",
        sense=sense,
        target_gap=DEFAULT_GAP if settings.gap is None else settings.gap,
        evaluations=0,
        history=(),
        **nothing,
    )


def _plain_search(task: Task, settings: Settings, gap: float, ledger: Ledger, clock: Clock) -> str:
    """Run SOS or PSO on the published encoding, and return why it stopped."""
    encoding = task.plain_encoding(ledger)
    search = _new_search(encoding, settings.method, settings)
    reported = 0
    try:
        while not (reason := search.advance(5 * search.evaluations_per_iteration + reported // 10, clock)):
            reported = search.evaluations
            _offer_best(search, encoding, ledger)
            ledger.report("searching")
    finally:
        _offer_best(search, encoding, ledger)
    return reason


def _hybrid(task: Task, settings: Settings, gap: float, ledger: Ledger, clock: Clock) -> str:
    """Search the discrete decisions by SOS, with polishing and bounding, and return why it stopped."""
    prover = None if settings.no_bound else task.prover()
    settled_gap = min(gap, _SETTLED_SHARE * task.default_gap)
    task.begin_hybrid(ledger, clock.share(0.3))
    reason = "local_solve_ended"
    encodings = [] if ledger.is_settled(settled_gap) else task.hybrid_encodings(ledger)
    for encoding in encodings:
        is_last = encoding is encodings[-1]
        budget = _budget(settings.max_evaluations, ledger.evaluations, is_last)
        if budget != 0 and reason not in ("bound_reached", "interrupted"):
            search = _new_search(encoding, "sos", dataclasses.replace(settings, max_evaluations=budget))
            ledger.earlier_evaluations = ledger.evaluations
            own_clock = clock if is_last else clock.share(0.3)
            reason = _search_in_rounds(task, encoding, search, prover, settled_gap, ledger, own_clock)
    if prover is None or reason == "interrupted":
        return reason
    return _prove(prover, task, gap, ledger, clock, after=reason)


def _budget(max_evaluations: int | None, spent: int, is_last: bool) -> int | None:
    """Return the evaluations for one encoding's search; None leaves them to the encoding."""
    if max_evaluations is None:
        return None if is_last else _BRIEF_SEARCH
    return max_evaluations - spent if is_last else min(max_evaluations // 2, _BRIEF_SEARCH)


def _search_in_rounds(
    task: Task,
    encoding: Encoding,
    search: Search,
    prover: Prover | None,
    gap: float,
    ledger: Ledger,
    clock: Clock,
) -> str:
    """Search in rounds that double in length, and return why the search stopped.

    After each round a new best is polished, and the prover gets as much effort as the search has had.
    """
    search_clock = clock.share(0.5 if prover and prover.can_prove(ledger) else 0.95)
    round_ends = max(_FIRST_ROUND // encoding.weight, 1)
    start, polished, leader, stalled = ledger.best, None, None, 0
    while True:
        reason = search.advance(min(search.evaluations_per_iteration, round_ends), search_clock)
        if start and encoding.encode and search.evaluations >= search.population:
            search.adopt(encoding.encode(start.point), start.score)
            start = None
        if encoding.improve and _standing(search) != leader and not reason:
            search.improve_best(encoding.improve, search_clock)
        standing = _standing(search)
        leader, stalled = standing, stalled + 1 if standing == leader else 0
        ledger.evaluations = ledger.earlier_evaluations + search.evaluations
        ledger.report("searching")
        exhausted = stalled >= _STALL_ITERATIONS
        if not (reason or exhausted or search.evaluations >= round_ends):
            continue
        _offer_best(search, encoding, ledger)
        if standing != polished and not clock.stop_reason:
            polished = standing
            point = encoding.decode(search.best_genes)
            point = None if point is None else task.polish(point, clock.share(0.5) if prover else clock)
            score = ledger.offer(point, "ipopt")
            if point is not None and encoding.encode and math.isfinite(score):
                search.adopt(encoding.encode(point), score)
        if reason:
            return reason
        if search.evaluations >= round_ends:
            round_ends = 2 * search.evaluations
            if prover:
                prover.prove(
                    ledger, gap, search_clock.share(0.5), effort=search.evaluations * encoding.weight
                )
        if ledger.is_settled(gap):
            return "bound_reached"
        if exhausted:
            search.restart()
            leader, stalled = None, 0


def _standing(search: Search) -> tuple[float, float]:
    """Return the best member's violation and objective, rounded so that noise is no gain."""
    return search.best_violation, float(f"{search.best_objective:.10g}")


def _local_solve(task: Task, settings: Settings, gap: float, ledger: Ledger, clock: Clock) -> str:
    ledger.report("solving with Ipopt")
    ledger.offer(task.solve_locally(clock), "ipopt")
    return clock.stop_reason or "local_solve_ended"


def _exact(task: Task, settings: Settings, gap: float, ledger: Ledger, clock: Clock) -> str:
    reason = _prove(task.prover(), task, gap, ledger, clock)
    if reason == "proof_stalled" and ledger.best is None:  # the relaxation gave no point, or there is none
        ledger.offer(task.solve_locally(clock), "ipopt")
    return reason


def _prove(
    prover: Prover, task: Task, gap: float, ledger: Ledger, clock: Clock, after: str = "proof_stalled"
) -> str:
    """Let the prover finish, polish any better point that it met, and return why it stopped."""
    before = ledger.best
    if not ledger.is_settled(gap):
        prover.prove(ledger, gap, clock)
    if ledger.best and ledger.best is not before and not (clock.stop_reason or ledger.is_unbounded):
        ledger.offer(task.polish(ledger.best.point, clock), ledger.best.found_by)
    if ledger.is_settled(gap):
        return "unbounded" if ledger.is_unbounded else "gap_closed" if ledger.best else "infeasible"
    return clock.stop_reason or ("proof_stalled" if prover.can_prove(ledger) else after)


def _new_search(encoding: Encoding, algorithm: str, settings: Settings) -> Search:
    with untimed():
        from sosopt.solvers.search.engine import DEFAULT_EVALUATIONS, Search

    return Search(
        encoding.landscape,
        algorithm=algorithm,
        population=settings.population or DEFAULT_POPULATION[settings.method],
        seed=settings.seed,
        iterations=settings.iterations,
        max_evaluations=settings.max_evaluations,
        default_evaluations=encoding.default_evaluations or DEFAULT_EVALUATIONS // min(encoding.weight, 10),
    )


def _offer_best(search: Search, encoding: Encoding, ledger: Ledger) -> None:
    """Copy a search's count and history to the ledger, and offer its best member."""
    ledger.evaluations = ledger.earlier_evaluations + search.evaluations
    for evaluations, score in search.history:
        ledger.record_score(ledger.earlier_evaluations + evaluations, score)
    if search.evaluations and search.best_objective < ledger.score:
        ledger.offer(encoding.decode(search.best_genes), "search")


def _outcome(ledger: Ledger, gap: float, stop_reason: str, message: str | None) -> Outcome:
    """Derive the status and the message from the ledger."""
    best, has_bound = ledger.best, math.isfinite(ledger.bound)
    notes = dict(ledger.notes)
    why_infeasible = notes.pop(
        "infeasible", "The relaxation has no solution, so the constraints cannot all hold."
    )
    why_no_point = notes.pop("no_solution", None)
    if ledger.is_unbounded:
        status, message = "unbounded", notes["unbounded"]
    elif best:
        status = "optimal" if ledger.gap <= gap else "bounded" if has_bound else "feasible"
    elif ledger.bound == math.inf:
        status = "infeasible"
        message = message or why_infeasible
    else:
        status = "no_solution"
        notes |= {"no_solution": why_no_point} if why_no_point else {}
    return Outcome(
        status=status,
        stop_reason=stop_reason,
        message=message
        or " ".join(text for topic, text in notes.items() if topic != "bound" or status != "optimal")
        or None,
        sense="minimize" if ledger.sign > 0 else "maximize",
        objective=ledger.sign * best.score + 0.0 if best else None,
        bound=ledger.sign * ledger.bound if has_bound else None,
        gap=ledger.gap if math.isfinite(ledger.gap) else None,
        target_gap=gap,
        max_violation=best.violation if best else None,
        evaluations=ledger.evaluations,
        found_by=best.found_by if best else None,
        history=tuple((evaluations, ledger.sign * score) for evaluations, score in ledger.history),
        bound_by=ledger.bound_by,
    )


_METHODS = {
    "hybrid": _hybrid,
    "sos": _plain_search,
    "pso": _plain_search,
    "ipopt": _local_solve,
    "exact": _exact,
}
