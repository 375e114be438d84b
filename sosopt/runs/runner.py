"""Runs the jobs of a study wherever the user wants them. A job gives the same trial in every place."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Collection, Mapping
from concurrent import futures
from typing import Any

import sosopt
from sosopt.runs.executors import dask_cluster, local_processes, usable_cores
from sosopt.runs.fingerprints import fingerprint_of
from sosopt.runs.jobs import Job, Trial, run_job
from sosopt.runs.store import Inputs, Store
from sosopt.solvers.errors import InputError, SolverError
from sosopt.solvers.settings import Settings, checked_count
from sosopt.solvers.sigterm import on_sigterm
from sosopt.subjects import ModelSubject, Subject, as_data
from sosopt.views.progress import status_line

_MOST_WORKERS = 256
_WORTH_WORKERS_S = 6.0  # of work left; a worker takes seconds to import what it needs
_MOST_RESTARTS = 3  # of the local processes, without a finished job between them


class Runner(contextlib.ExitStack):
    """Use it in a `with` block. Ctrl-C or SIGTERM ends that block, and leaves `trials` as far as they got."""

    def __init__(
        self, workers: int | None, scheduler: Any, study: object, inputs: Callable[[], Inputs]
    ) -> None:
        """`inputs` gives what a study must not change, and is called only if there is one."""
        super().__init__()
        if workers is not None and scheduler is not None:
            raise InputError("workers: a Dask cluster has its own; give workers or scheduler, not both")
        if workers is not None and checked_count("workers", workers, least=1) > _MOST_WORKERS:
            raise InputError(f"workers: {workers:,} must be at most {_MOST_WORKERS}")
        self._workers, self._scheduler = workers, scheduler
        self._store = None if study is None else Store(study, inputs())
        self._executor: futures.Executor | None = None
        self._pool = self.enter_context(contextlib.ExitStack())
        self._show = self.enter_context(status_line())
        self._started, self._expected, self._size = time.perf_counter(), 0, 0
        self.trials: dict[str, Trial] = {}
        self.resumed = 0
        self.is_interrupted = False
        self.unsaved: list[str] = []
        """Why runs could not be saved in the study, for the command to report after its answer."""

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> bool:
        self.is_interrupted = isinstance(error, KeyboardInterrupt)
        return super().__exit__(kind, error, traceback) or self.is_interrupted

    @property
    def remarks(self) -> list[str]:
        remarks = []
        if self.is_interrupted:
            remarks.append(f"Interrupted after {len(self.trials):,} of {self._expected:,} runs.")
        if self.resumed:
            remarks.append(f"Runs taken from the study: {self.resumed:,}.")
        if self._store:
            remarks += self._store.remarks
        if others := sorted({trial.version for trial in self.trials.values()} - {sosopt.__version__}):
            remarks.append(f"Some runs are by sosopt {', '.join(others)}.")
        return remarks

    @property
    def unproved(self) -> Collection[str]:
        """The saved trials that were taken without their bounds, which cannot be relied on."""
        return self._store.unproved if self._store else ()

    def run(self, jobs: Mapping[str, Job]) -> None:
        """Add a trial to `trials` for each job. Names become file names, and are used once in a study."""
        self._expected += len(jobs)
        with on_sigterm(_interrupt):
            saved = self._store.load(jobs) if self._store else {}
        self.trials |= saved
        self.resumed += len(saved)
        waiting = {name: job for name, job in jobs.items() if name not in saved}
        self._report()
        spent_s, done = 0.0, 0
        while waiting and not self._goes_to_workers(waiting, spent_s / max(done, 1)):
            name = next(iter(waiting))
            job = waiting.pop(name)
            self._keep(name, job, *run_job(job, sosopt.__version__, is_here=True))
            spent_s, done = spent_s + self.trials[name].result.seconds, done + 1
        restarts = 0
        while waiting:
            before = len(waiting)
            try:
                with on_sigterm(_interrupt):
                    self._run_on_workers(waiting)
            except futures.BrokenExecutor as error:
                restarts = restarts + 1 if len(waiting) == before else 1
                if restarts > _MOST_RESTARTS:
                    raise SolverError("the workers keep dying; they may lack memory, so try fewer") from error
                logging.getLogger("sosopt").warning("A worker died. The unfinished runs start again.")
                self._pool.close()
                self._executor = None

    def _goes_to_workers(self, waiting: Mapping[str, Job], each_s: float) -> bool:
        """Unless the user chose, the first jobs run here: they compile the kernels, and show the pace."""
        is_chosen = self._scheduler is not None or self._workers is not None
        if self._workers == 1 or not (is_chosen or self._executor or self._is_worth_it(waiting, each_s)):
            return False
        subject = next(iter(waiting.values())).subject
        if isinstance(subject, ModelSubject) and (reason := _why_not_sent(subject)):
            if is_chosen:
                raise InputError(f"the model cannot be sent to workers ({reason}); use workers=1")
            self._workers = 1
            return False
        return True

    @staticmethod
    def _is_worth_it(waiting: Mapping[str, Job], each_s: float) -> bool:
        return len(waiting) > 1 and each_s * len(waiting) > _WORTH_WORKERS_S and usable_cores() > 1

    def _run_on_workers(self, waiting: dict[str, Job]) -> None:
        size = min(self._workers or usable_cores(), len(waiting))
        if self._scheduler is not None:
            self._executor = self._executor or self._pool.enter_context(dask_cluster(self._scheduler))
        elif self._executor is None or size > self._size:
            self._pool.close()
            self._executor, self._size = self._pool.enter_context(local_processes(size)), size
        names = {
            self._executor.submit(run_job, job, sosopt.__version__): name for name, job in waiting.items()
        }
        try:
            for future in futures.as_completed(names):
                self._keep(names[future], waiting[names[future]], *future.result())
                del waiting[names[future]]
        except futures.CancelledError as error:
            raise SolverError("the Dask scheduler was lost, or has cancelled the runs") from error
        finally:
            # What finished beside a failure, or beside Ctrl-C, is kept too.
            for future, name in names.items():
                if name in waiting and future.done() and not future.cancelled() and not future.exception():
                    self._keep(name, waiting[name], *future.result())
                    del waiting[name]

    def _keep(self, name: str, job: Job, trial: Trial, warnings: list[str]) -> None:
        if trial.result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        try:
            if self._store:
                self._store.save(name, job, trial)
        except InputError as error:
            if not self.unsaved:
                self.unsaved.append(f"study: not all runs are saved: {error}")
                warnings = [*warnings, f"{error}. The runs go on, and may not be saved."]
        self.trials[name] = trial
        for warning in warnings:
            logging.getLogger("sosopt").warning("%s", warning)
        self._report()

    def _report(self) -> None:
        if self._show:
            elapsed_s = time.perf_counter() - self._started
            self._show(f"{elapsed_s:.0f} s: {len(self.trials):,} of {self._expected:,} runs")


def study_inputs(
    command: str, subject: Subject, case: Any, settings: Settings, own: Mapping[str, Any]
) -> Callable[[], Inputs]:
    """Defaults are left out, so that a later release with more options finds the same inputs."""

    def inputs() -> Inputs:
        shared = {name: value for name, value in vars(settings).items() if value != getattr(Settings, name)}
        options = {name: value for name, value in {**subject.options, **own}.items() if value is not None}
        head = {"command": command, "problem": subject.problem}
        return Inputs(as_data(head | shared | options), fingerprint_of(subject, case), subject, case)

    return inputs


def _interrupt() -> None:
    raise KeyboardInterrupt


def _why_not_sent(subject: ModelSubject) -> str | None:
    import cloudpickle

    try:
        cloudpickle.dumps(subject)
    except Exception as error:  # pickling calls the user's own code
        return str(error)
    return None
