"""`reproduce`: a paper's experiments, run now, beside what it prints."""

from __future__ import annotations

import dataclasses
import importlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sosopt.inputs.warnings import each_once
from sosopt.outputs.destinations import Destinations, Paths
from sosopt.registry import presentation_of, problem_named
from sosopt.runs.fingerprints import Fingerprint, Inputs, data_digest, digest_of
from sosopt.runs.jobs import Job, warnings_once
from sosopt.runs.runner import Runner
from sosopt.solvers.settings import Settings, checked_choice, checked_flag
from sosopt.solvers.sigterm import on_sigterm
from sosopt.studies.pareto.command import front_of
from sosopt.studies.pareto.data import objectives_named
from sosopt.studies.pareto.tracing import Tracer
from sosopt.studies.reproduce.papers import PAPERS
from sosopt.studies.reproduce.papers.paper import Compromise, Experiment, Paper, Search, bundled
from sosopt.studies.reproduce.report import Reproduction, finding, is_printed_as
from sosopt.subjects import CaseSubject, as_data, open_case_subject
from sosopt.views.provenance import Call

_QUICK_TRIALS, _QUICK_POINTS, _QUICK_LIMIT_S = 2, 5, 6.0
_SEARCH_LIMIT_S = 600.0  # a plain search ends by its budget
_HYBRID_EVALUATIONS = 500  # for a point of a front, which has no bound to stop it


@on_sigterm()
def reproduce(
    paper: str,
    *,
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    study: str | os.PathLike[str] | None = None,
    output: Paths = None,
    report: str | os.PathLike[str] | None = None,
) -> Reproduction:
    """Run a paper's experiments with plain SOS at its settings, and with the hybrid and its bound.

    `quick` makes fewer trials, and gives each proof less time.
    """
    checked_choice("paper", paper, PAPERS)
    quick = checked_flag("quick", quick)
    hybrid = Settings(seed=seed, time_limit=_QUICK_LIMIT_S if quick else Settings.time_limit)
    destinations = Destinations.checked(output, None, (), report=report, study=study)
    description: Paper = importlib.import_module(f"sosopt.studies.reproduce.papers.{paper}").PAPER
    with warnings_once():
        plan = _Plan(description, hybrid, quick)
        jobs = plan.jobs()

        def inputs() -> Inputs:
            data = digest_of([[data_digest(job.subject), job.subject.options] for job in jobs.values()])
            options = {"command": "reproduce", "paper": paper, "quick": quick, "seed": seed}
            return Inputs(as_data(options), Fingerprint(data))

        tracers = []
        with Runner(workers, scheduler, study, inputs) as runner:
            runner.run(jobs)
            for compromise, pair in plan.tracers(runner):
                for tracer in pair:
                    tracer.trace("weights", _QUICK_POINTS if quick else compromise.points)
                tracers.append((compromise, pair))
    rows = [plan.row(index, runner) for index in range(len(description.experiments))]
    rows += [row for entry in tracers for row in _compromise_rows(*entry)]
    assumptions = {row["title"]: row.pop("assumptions") for row in rows}
    reproduction = Reproduction(
        paper=paper,
        title=description.title,
        quick=quick,
        seed=hybrid.seed,
        settings=description.settings,
        interrupted=runner.is_interrupted,
        message=" ".join(filter(None, [description.remark, *runner.remarks])) or None,
        assumptions=assumptions,
        warnings=each_once(text for trial in runner.trials.values() for text in trial.result.warnings),
        experiments=rows,
        recomputed=[] if runner.is_interrupted else list(_recomputed(description)),
    )
    destinations.save(
        reproduction, Call("reproduce", (paper,), {"quick": quick, "seed": seed}), runner.unsaved
    )
    return reproduction


@dataclass(frozen=True)
class _Plan:
    """The runs that reproduce one paper."""

    paper: Paper
    hybrid: Settings
    is_quick: bool

    def jobs(self) -> dict[str, Job]:
        """Return by name each experiment's jobs: one hybrid solve, and the trials of its plain searches."""
        jobs = {}
        for index, experiment in enumerate(self.paper.experiments):
            subject = self._subject(experiment)
            jobs[f"{index}-hybrid"] = Job(subject, self.hybrid)
            for search in experiment.searches:
                jobs |= {name: Job(subject, run) for name, run in self._runs(index, search).items()}
        return jobs

    def tracers(self, runner: Runner) -> Iterator[tuple[Compromise, list[Tracer]]]:
        """Yield each compromise with two tracers of its front: by plain SOS, and by the hybrid."""
        hybrid = dataclasses.replace(self.hybrid, no_bound=True, max_evaluations=_HYBRID_EVALUATIONS)
        for index, compromise in enumerate(self.paper.compromises):
            if self.is_quick and compromise.is_slow:
                continue
            pair = objectives_named(problem_named(self.paper.problem), list(compromise.printed))
            subject = self._subject(compromise)
            runs = (self._settings(compromise.search, 0), hybrid)
            tracers = [
                Tracer(subject, run, pair, runner, prefix=f"front{index}-{run.method}-") for run in runs
            ]
            yield compromise, tracers

    def row(self, index: int, runner: Runner) -> dict[str, Any]:
        """Return an experiment's entry of `Reproduction.experiments`: the printed value beside ours."""
        from sosopt.studies.compare.statistics import MethodRuns, comparison_of

        experiment, proof = self.paper.experiments[index], runner.trials.get(f"{index}-hybrid")
        entries = {}
        for number, search in enumerate(experiment.searches):
            done = [runner.trials[name] for name in self._runs(index, search) if name in runner.trials]
            entries[str(number)] = MethodRuns(self._settings(search, 0), done)
        found = comparison_of(
            self._subject(experiment), 1, self.hybrid.seed, entries, proof, (), runner.is_interrupted
        )
        searches = [
            _search_row(*pair) for pair in zip(experiment.searches, found.methods.values(), strict=True)
        ]
        bests = [row["best"] for row in searches if row["method"] == "sos" and row["best"] is not None]
        verdict, is_matched = finding(experiment.printed, found.best_known, found.bound, found.sense)
        solution = found.best_run.solution if found.best_run else None
        return {
            "title": experiment.title,
            "case": experiment.case,
            "unit": presentation_of(self.paper.problem).objective_label(solution)[1],
            "sense": found.sense,
            "printed": experiment.printed,
            "sos": (max if found.sense == "maximize" else min)(bests, default=None),
            "hybrid": proof.result.objective if proof else None,
            "bound": found.bound,
            "bound_by": found.bound_by,
            "bound_conflict": found.bound_conflict,
            "status": found.status,
            "finding": verdict,
            "reason": None if is_matched else experiment.reason,
            "searches": searches,
            "assumptions": found.assumptions,
        }

    def _subject(self, experiment: Experiment | Compromise) -> CaseSubject:
        return open_case_subject(self.paper.problem, bundled(experiment.case), experiment.options)[0]

    def _runs(self, index: int, search: Search) -> dict[str, Settings]:
        """Return the settings of each trial of a search in the experiment `index`, by the job's name."""
        trials = _QUICK_TRIALS if self.is_quick else search.trials
        runs = (self._settings(search, trial) for trial in range(trials))
        return {f"{index}-{run.method}@{run.population}-seed{run.seed}": run for run in runs}

    def _settings(self, search: Search, trial: int) -> Settings:
        """Return the settings of one trial of a plain search, with the paper's population and budget."""
        return Settings(
            method=search.method,
            seed=self.hybrid.seed + trial,
            population=search.population,
            max_evaluations=search.evaluations,
            time_limit=_SEARCH_LIMIT_S,
        )


def _search_row(search: Search, row: Mapping[str, Any]) -> dict[str, Any]:
    """Return a search's statistics from its row of a comparison, beside those that the paper prints."""
    keys = ("method", "population", "evaluations", "runs", "feasible_share", "optimum_share")
    return {key: row[key] for key in (*keys, "best", "mean", "worst", "objectives")} | {
        "printed_mean": search.printed_mean,
        "printed_share": search.printed_share,
    }


def _compromise_rows(compromise: Compromise, tracers: list[Tracer]) -> Iterator[dict[str, Any]]:
    """Yield for each objective its value at the best compromise: as printed, by SOS and by the hybrid."""
    fronts = [front_of(tracer, "weights") for tracer in tracers]
    for objective in tracers[0].pair:
        sos, hybrid = (
            None if front.compromise is None else front.points[front.compromise]["values"][objective.name]
            for front in fronts
        )
        printed = compromise.printed[objective.name]
        is_matched = hybrid is not None and is_printed_as(printed, hybrid)
        yield {
            "title": f"{compromise.title}: {objective.name}",
            "case": compromise.case,
            "unit": objective.unit,
            "sense": "minimize",
            "printed": printed,
            "sos": sos,
            "hybrid": hybrid,
            **dict.fromkeys(("bound", "bound_by", "bound_conflict")),
            "status": "no_solution" if hybrid is None else "feasible",
            "finding": "equal to ours" if is_matched else "not ours",
            "reason": None if is_matched else compromise.reason,
            "searches": [],
            "assumptions": fronts[0].assumptions,
        }


def _recomputed(paper: Paper) -> Iterator[dict[str, Any]]:
    """Yield each printed value that needs no search, beside the value that sosopt computes."""
    for title, printed, compute, reason in paper.recomputations:
        value = compute()
        agrees = is_printed_as(printed, value)
        yield {
            "title": title,
            "printed": printed,
            "value": value,
            "agrees": agrees,
            "reason": None if agrees else reason,
        }
