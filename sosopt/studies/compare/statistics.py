"""Sums up the runs of a comparison: statistics, convergence curves and rank tests."""

from __future__ import annotations

import bisect
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sosopt.inputs.warnings import each_once
from sosopt.registry import ANY_MODEL
from sosopt.result import Result
from sosopt.runs.jobs import Trial
from sosopt.solvers.gaps import SAME_OBJECTIVE, relative_gap, zero_tolerance
from sosopt.solvers.numerics.statistics import Sample, rank_tests
from sosopt.solvers.settings import DEFAULT_POPULATION, Settings
from sosopt.studies.compare.report import Comparison
from sosopt.studies.proofs import FeasiblePoint, best_proof
from sosopt.subjects import Subject

_CURVE_POINTS = 80


class MethodRuns(NamedTuple):
    """A row of the comparison: the settings of its first run, and the runs that have finished."""

    settings: Settings
    trials: list[Trial]

    @property
    def is_random(self) -> bool:
        return self.settings.method in DEFAULT_POPULATION


class _Reference(NamedTuple):
    """The best known score and the bound, which runs are measured against.

    A score is the objective times `sign`, and so is always minimised. One that does not exist is infinite.
    """

    sign: float
    best: float
    bound: float
    target_gap: float
    absolute_gap: float = SAME_OBJECTIVE

    def score(self, result: Result) -> float:
        return math.inf if result.objective is None else self.sign * result.objective

    def objective(self, score: float) -> float | None:
        return self.sign * score if math.isfinite(score) else None

    def gap(self, score: float) -> float | None:
        gap = relative_gap(score, self.bound, self.absolute_gap)
        return gap if math.isfinite(gap) else None


def comparison_of(
    subject: Subject,
    trials: int,
    seed: int,
    entries: Mapping[str, MethodRuns],
    proof: Trial | None,
    remarks: Sequence[str],
    is_interrupted: bool,
) -> Comparison:
    """Return the comparison of these runs. `proof` is the solve that was made for the bound, if any."""
    runs = [trial.result for entry in entries.values() for trial in entry.trials]
    results = [*runs, *([proof.result] if proof else [])]
    sign = -1.0 if results and results[0].sense == "maximize" else 1.0
    reference = _Reference(sign, math.inf, -math.inf, results[0].target_gap if results else 0.0)
    best = min((result for result in results if result.solution), key=reference.score, default=None)
    point = FeasiblePoint(_run_name(best), reference.score(best), best.max_violation or 0.0) if best else None
    proved, basis = best_proof(results, sign, point), subject.basis()
    reference = reference._replace(best=point.score if point else math.inf, bound=proved.bound)
    if best and best.problem == ANY_MODEL.name:
        reference = reference._replace(absolute_gap=zero_tolerance(reference.best))
    notes = [*remarks, results[-1].message if results else None, proved.conflict]
    if count := sum(run.stop_reason == "time_limit" for run in runs):
        notes.append(
            f"Runs that the time limit cut short, and that another machine would end otherwise: {count:,}."
        )
    samples = {
        name: Sample([reference.score(trial.result) for trial in entry.trials], entry.is_random)
        for name, entry in entries.items()
    }
    return Comparison(
        problem=best.problem if best else subject.problem,
        case=subject.name,
        sense=results[0].sense if results else None,
        trials=trials,
        seed=seed,
        status=_status(results, reference),
        bound=reference.objective(reference.bound),
        bound_by=proved.bound_by,
        bound_conflict=proved.conflict,
        bound_seconds=proof.result.seconds if proof else None,
        best_known=reference.objective(reference.best),
        target_gap=reference.target_gap if results else None,
        interrupted=is_interrupted,
        message=" ".join(filter(None, notes)) or None,
        assumptions=basis.assumptions,
        warnings=each_once([*basis.warnings, *(text for result in results for text in result.warnings)]),
        methods={name: _method_statistics(entry, trials, reference) for name, entry in entries.items()},
        tests=[test._asdict() | {"methods": list(test.methods)} for test in rank_tests(samples)],
        best_run=best,
    )


def _run_name(run: Result) -> str:
    seed = f" with seed {run.seed}" if run.method in DEFAULT_POPULATION else ""
    return f"The run of {run.method}{seed}"


def _status(results: Sequence[Result], reference: _Reference) -> str:
    """Return the status that the best run and the best bound have together."""
    if any(result.status == "unbounded" for result in results):
        return "unbounded"
    if reference.best == math.inf:
        return "infeasible" if reference.bound == math.inf else "no_solution"
    if reference.bound == -math.inf:
        return "feasible"
    # Only a solve knows a model's units, and so whether a score within the tolerance of 0 is close enough.
    tolerance = reference.absolute_gap * any(result.status == "optimal" for result in results)
    gap = relative_gap(reference.best, reference.bound, tolerance)
    return "optimal" if gap <= reference.target_gap else "bounded"


def _method_statistics(entry: MethodRuns, trials: int, reference: _Reference) -> dict[str, Any]:
    """Return one method's entry of `Comparison.methods`: its objectives, success and mean effort."""
    settings, results = entry.settings, [trial.result for trial in entry.trials]
    scores = [score for score in map(reference.score, results) if score < math.inf]
    best, mean = (min(scores), statistics.mean(scores)) if scores else (math.inf, math.inf)
    gaps = (relative_gap(score, reference.best, reference.absolute_gap) for score in scores)
    reached = sum(gap <= reference.target_gap for gap in gaps)
    # A method that draws no random numbers runs once, and that answer stands for every seed.
    copies = 1 if entry.is_random else trials
    return {
        "method": settings.method,
        "population": settings.population or DEFAULT_POPULATION[settings.method] if entry.is_random else None,
        "runs": len(results),
        "feasible_runs": len(scores),
        "feasible_share": len(scores) / len(results) if results else None,
        "optimum_share": reached / len(results) if results else None,
        "best": reference.objective(best),
        "mean": reference.objective(mean),
        "median": reference.objective(statistics.median(scores or [math.inf])),
        "worst": reference.objective(max(scores, default=math.inf)),
        "std": statistics.stdev(scores) if len(scores) > 1 else None,
        "best_gap": reference.gap(best),
        "mean_gap": reference.gap(mean),
        "evaluations": _mean([result.evaluations for result in results]),
        "solver_calls": _mean([trial.solver_calls for trial in entry.trials]),
        "solver_seconds": _mean([trial.solver_seconds for trial in entry.trials]),
        "seconds": _mean([result.seconds for result in results]),
        "seeds": [result.seed + copy for result in results for copy in range(copies)],
        "objectives": [result.objective for result in results] * copies,
        "convergence": _convergence([result for result in results if result.solution], reference),
    }


def _mean(values: Sequence[float]) -> float | None:
    return statistics.fmean(values) if values else None


def _convergence(results: Sequence[Result], reference: _Reference) -> dict[str, list[Any]] | None:
    """Return the best, mean and worst objective of feasible runs, at log-spaced numbers of evaluations.

    The mean and the worst are None until all of those runs have a feasible point.
    """
    last = max((result.evaluations for result in results), default=0)
    if not last:
        return None
    counts = sorted({round(last ** (step / _CURVE_POINTS)) for step in range(_CURVE_POINTS + 1)})
    scores = [[_score_after(result, count, reference) for result in results] for count in counts]
    return {
        "evaluations": counts,
        "best": [reference.objective(min(at_count)) for at_count in scores],
        "mean": [reference.objective(statistics.fmean(at_count)) for at_count in scores],
        "worst": [reference.objective(max(at_count)) for at_count in scores],
    }


def _score_after(result: Result, evaluations: int, reference: _Reference) -> float:
    """Return a run's best score after so many evaluations, or infinity if it had no feasible point yet."""
    if evaluations >= result.evaluations:
        return reference.score(result)
    steps = bisect.bisect_right(result.history, evaluations, key=lambda step: step[0])
    return max(reference.sign * result.history[steps - 1][1], reference.score(result)) if steps else math.inf
