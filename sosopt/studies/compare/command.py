"""`compare`: several methods over many seeds, beside one bound."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sosopt.outputs.destinations import Destinations, Paths
from sosopt.runs.fingerprints import data_digest
from sosopt.runs.jobs import Job, warnings_once
from sosopt.runs.runner import Runner, study_inputs
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import (
    DEFAULT_POPULATION,
    METHODS,
    Settings,
    checked_choice,
    checked_count,
    listed,
)
from sosopt.solvers.sigterm import on_sigterm
from sosopt.studies.compare.report import Comparison
from sosopt.subjects import Subject, open_subject
from sosopt.views.provenance import Call

DEFAULT_METHODS = ("sos", "pso", "ipopt", "hybrid")
_MOST_RUNS = 20_000
_BOUND = "bound"
_NEW_BOUND = "bound-anew"  # beside a saved bound that cannot be relied on


@on_sigterm()
def compare(
    problem: Any,
    case: Any = None,
    *,
    methods: Sequence[str] | str = DEFAULT_METHODS,
    trials: int = 20,
    populations: Sequence[int] | str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    study: str | os.PathLike[str] | None = None,
    output: Paths = None,
    plot: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Comparison:
    """Run each method with `trials` seeds on a case of a problem, or on a Pyomo model, which stays as it is.

    The seeds count up from `seed`. `populations` runs each search at several sizes. The other keywords are
    those of `solve`, and hold for each run.
    """
    if options.get("method") is not None:
        raise InputError("method: a comparison takes its methods from the option methods")
    with warnings_once():
        subject, settings = open_subject(problem, case, options)
        plan = _Plan.checked(subject, settings, methods, trials, populations)
        destinations = Destinations.checked(output, plot, subject.files, report=report, study=study)
        chosen = {"methods": plan.methods, "populations": plan.populations}
        inputs = study_inputs("compare", subject, case, settings, chosen)
        with Runner(workers, scheduler, study, inputs) as runner:
            jobs = plan.jobs()
            runner.run(jobs)
            if _BOUND in runner.unproved:
                runner.run({_NEW_BOUND: jobs[_BOUND]})
    comparison = plan.comparison(runner)
    given = {**chosen, "trials": trials, "seed": settings.seed, **options}
    call = Call("compare", (problem, case), given, data_digest(subject) if report else None)
    destinations.save(comparison, call, runner.unsaved)
    return comparison


class _Row(NamedTuple):
    """A row of the comparison's tables: a method at one population, and the settings of each of its runs."""

    name: str
    runs: list[Settings]


@dataclass(frozen=True)
class _Plan:
    """The runs of one comparison."""

    subject: Subject
    settings: Settings
    methods: list[str]
    trials: int
    populations: list[int] | None = None

    @classmethod
    def checked(
        cls, subject: Subject, settings: Settings, methods: Any, trials: int, populations: Any
    ) -> _Plan:
        """Return the plan for `compare`'s arguments, or raise an InputError before any run has started."""
        methods = _checked_distinct("methods", listed("methods", methods))
        for method in methods:
            checked_choice("methods", method, METHODS)
        if populations is not None:
            if settings.population is not None:
                raise InputError("population: give it or populations, not both")
            entries = listed("populations", populations)
            sizes = (int(n) if isinstance(n, str) and n.isdecimal() else n for n in entries)
            populations = _checked_distinct(
                "populations", [checked_count("populations", n, least=2) for n in sizes]
            )
            if not DEFAULT_POPULATION.keys() & methods:
                raise InputError(f"populations: only {', '.join(DEFAULT_POPULATION)} have a population")
        trials = checked_count("trials", trials, least=1)
        if (runs := trials * len(methods) * len(populations or [0])) > _MOST_RUNS:
            raise InputError(f"trials: that makes {runs:,} runs, and the limit is {_MOST_RUNS:,}")
        plan = cls(subject, settings, methods, trials, populations)
        plan._rows()  # which checks each run's settings
        subject.checked(settings)
        return plan

    def jobs(self) -> dict[str, Job]:
        """Return the jobs by name: the bound, then seed by seed, so an interruption favours no method."""
        proof_keys = ("seed", "time_limit", "gap", "bound_method", "ipopt_backend")
        proof = Settings(**{key: getattr(self.settings, key) for key in proof_keys})
        jobs = {} if self.settings.no_bound else {_BOUND: Job(self.subject, proof)}
        runs = [(run, row.name) for row in self._rows() for run in row.runs]
        for run, name in sorted(runs, key=lambda pair: pair[0].seed):
            jobs[self._job_name(name, run)] = Job(self.subject, run)
        return jobs

    def comparison(self, runner: Runner) -> Comparison:
        """Sum up the runs that have finished."""
        from sosopt.studies.compare.statistics import MethodRuns, comparison_of

        entries, trials = {}, runner.trials
        for name, runs in self._rows():
            done = [trials[key] for key in (self._job_name(name, run) for run in runs) if key in trials]
            entries[name] = MethodRuns(runs[0], done)
        proof = trials.get(_NEW_BOUND) or trials.get(_BOUND)
        return comparison_of(
            self.subject,
            self.trials,
            self.settings.seed,
            entries,
            proof,
            runner.remarks,
            runner.is_interrupted,
        )

    def _job_name(self, row: str, run: Settings) -> str:
        return f"{row}-seed{run.seed}"

    def _rows(self) -> list[_Row]:
        """Return a row for each search and population, and one with a single run for each other method."""
        rows, first = [], self.settings.seed
        for method in self.methods:
            if method not in DEFAULT_POPULATION:
                rows.append(_Row(method, [dataclasses.replace(self.settings, method=method)]))
                continue
            for size in self.populations or [self.settings.population or 0]:
                run = dataclasses.replace(
                    self.settings,
                    method=method,
                    population=size or None,
                    iterations=None,
                    max_evaluations=self._evaluation_budget(size or DEFAULT_POPULATION["sos"]),
                    no_bound=True,
                )
                seeds = range(first, first + self.trials)
                name = f"{method}@{size}" if self.populations else method
                rows.append(_Row(name, [dataclasses.replace(run, seed=seed) for seed in seeds]))
        return rows

    def _evaluation_budget(self, population: int) -> int | None:
        """Return the most evaluations for a search, which is the same for all searches of one population.

        `iterations` is converted, as an iteration of SOS evaluates each organism four times and one of PSO
        once.
        """
        iterations, most = self.settings.iterations, self.settings.max_evaluations
        if iterations is None:
            return most
        evaluations_per_organism = 4 if {"sos", "hybrid"} & set(self.methods) else 1
        budget = population * (1 + evaluations_per_organism * iterations)
        return min(budget, most or budget)


def _checked_distinct(option: str, entries: list[Any]) -> list[Any]:
    """Return an option's entries, or raise an InputError if there are none or one is repeated."""
    if not entries:
        raise InputError(f"{option}: needs one at least")
    for entry in entries:
        if entries.count(entry) > 1:
            raise InputError(f"{option}: {entry} stands twice")
    return entries
