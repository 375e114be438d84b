"""Sums up the runs of a comparison: statistics, convergence curves and rank tests."""

from __future__ import annotations

import bisect
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sosopt.inputs.warnings import each_once
from sosopt.result import Result
from sosopt.runs.jobs import Trial
from sosopt.solvers.gaps import relative_gap
from sosopt.solvers.numerics.statistics import Sample, rank_tests
from sosopt.solvers.settings import DEFAULT_POPULATION, Settings
from sosopt.studies.compare.report import Comparison
from sosopt.studies.proofs import Witness, best_proof
from sosopt.subjects import Subject

_CURVE_POINTS = 80


class Entry(NamedTuple):
    """A row of the comparison: the settings of its first run, and the runs that have finished."""

    settings: Settings
    trials: list[Trial]

    @property
    def is_random(self) -> bool:
        return self.settings.method in DEFAULT_POPULATION


class _Yardstick(NamedTuple):
    """In scores, which are minimised. Infinite where there is none."""

    sign: float
    best: float
    bound: float
    target_gap: float

    def score(self, result: Result) -> float:
        return math.inf if result.objective is None else self.sign * result.objective

    def objective(self, score: float) -> float | None:
        return self.sign * score if math.isfinite(score) else None

    def gap(self, score: float) -> float | None:
        gap = relative_gap(score, self.bound)
        return gap if math.isfinite(gap) else None


def comparison_of(
    subject: Subject,
    trials: int,
    seed: int,
    entries: Mapping[str, Entry],
    proof: Trial | None,
    remarks: Sequence[str],
    is_interrupted: bool,
) -> Comparison:
    runs = [trial.result for entry in entries.values() for trial in entry.trials]
    results = [*runs, *([proof.result] if proof else [])]
    sign = -1.0 if results and results[0].sense == "maximize" else 1.0
    stick = _Yardstick(sign, math.inf, -math.inf, results[0].target_gap if results else 0.0)
    best = min((result for result in results if result.solution), key=stick.score, default=None)
    witness = Witness(_run_name(best), stick.score(best), best.max_violation or 0.0) if best else None
    proved, basis = best_proof(results, sign, witness), subject.basis()
    stick = stick._replace(best=witness.score if witness else math.inf, bound=proved.bound)
    notes = [*remarks, results[-1].message if results else None, proved.conflict]
    if cut := sum(run.stop_reason == "time_limit" for run in runs):
        notes.append(
            f"Runs that the time limit cut short, and that another machine would end otherwise: {cut:,}."
        )
    samples = {
        name: Sample([stick.score(trial.result) for trial in entry.trials], entry.is_random)
        for name, entry in entries.items()
    }
    return Comparison(
        problem=best.problem if best else subject.problem,
        case=subject.name,
        sense=results[0].sense if results else None,
        trials=trials,
        seed=seed,
        status=_status(results, stick),
        bound=stick.objective(stick.bound),
        bound_by=proved.bound_by,
        bound_conflict=proved.conflict,
        bound_seconds=proof.result.seconds if proof else None,
        best_known=stick.objective(stick.best),
        target_gap=stick.target_gap if results else None,
        interrupted=is_interrupted,
        message=" ".join(filter(None, notes)) or None,
        assumptions=basis.assumptions,
        warnings=each_once([*basis.warnings, *(text for result in results for text in result.warnings)]),
        methods={name: _row(entry, trials, stick) for name, entry in entries.items()},
        tests=[test._asdict() | {"methods": list(test.methods)} for test in rank_tests(samples)],
        best_run=best,
    )


def _run_name(run: Result) -> str:
    return f"The run of {run.method}" + f" with seed {run.seed}" * (run.method in DEFAULT_POPULATION)


def _status(results: Sequence[Result], stick: _Yardstick) -> str:
    if any(result.status == "unbounded" for result in results):
        return "unbounded"
    if stick.best == math.inf:
        return "infeasible" if stick.bound == math.inf else "no_solution"
    if stick.bound == -math.inf:
        return "feasible"
    return "optimal" if relative_gap(stick.best, stick.bound) <= stick.target_gap else "bounded"


def _row(entry: Entry, trials: int, stick: _Yardstick) -> dict[str, Any]:
    settings, results = entry.settings, [trial.result for trial in entry.trials]
    scores = [score for score in map(stick.score, results) if score < math.inf]
    best, mean = (min(scores), statistics.mean(scores)) if scores else (math.inf, math.inf)
    reached = sum(relative_gap(score, stick.best) <= stick.target_gap for score in scores)
    # A method that draws no random numbers runs once, and that answer stands for every seed.
    copies = 1 if entry.is_random else trials
    return {
        "method": settings.method,
        "population": settings.population or DEFAULT_POPULATION[settings.method] if entry.is_random else None,
        "runs": len(results),
        "feasible_runs": len(scores),
        "feasible_share": len(scores) / len(results) if results else None,
        "optimum_share": reached / len(results) if results else None,
        "best": stick.objective(best),
        "mean": stick.objective(mean),
        "median": stick.objective(statistics.median(scores or [math.inf])),
        "worst": stick.objective(max(scores, default=math.inf)),
        "std": statistics.stdev(scores) if len(scores) > 1 else None,
        "best_gap": stick.gap(best),
        "mean_gap": stick.gap(mean),
        "evaluations": _mean([result.evaluations for result in results]),
        "solver_calls": _mean([trial.solver_calls for trial in entry.trials]),
        "solver_seconds": _mean([trial.solver_seconds for trial in entry.trials]),
        "seconds": _mean([result.seconds for result in results]),
        "seeds": [result.seed + copy for result in results for copy in range(copies)],
        "objectives": [result.objective for result in results] * copies,
        "convergence": _convergence([result for result in results if result.solution], stick),
    }


def _mean(values: Sequence[float]) -> float | None:
    return statistics.fmean(values) if values else None


def _convergence(results: Sequence[Result], stick: _Yardstick) -> dict[str, list[Any]] | None:
    """Of the feasible runs. The mean and the worst start where all of them have a feasible point."""
    last = max((result.evaluations for result in results), default=0)
    if not last:
        return None
    counts = sorted({round(last ** (step / _CURVE_POINTS)) for step in range(_CURVE_POINTS + 1)})
    scores = [[_score_after(result, count, stick) for result in results] for count in counts]
    ways: dict[str, Any] = {"best": min, "mean": statistics.fmean, "worst": max}
    return {"evaluations": counts} | {
        key: [stick.objective(way(at)) for at in scores] for key, way in ways.items()
    }


def _score_after(result: Result, evaluations: int, stick: _Yardstick) -> float:
    if evaluations >= result.evaluations:
        return stick.score(result)
    steps = bisect.bisect_right(result.history, evaluations, key=lambda step: step[0])
    return max(stick.sign * result.history[steps - 1][1], stick.score(result)) if steps else math.inf
