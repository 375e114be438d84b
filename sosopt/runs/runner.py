"""Runs the jobs of a study wherever the user wants them. A job gives the same trial in every place."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Collection, Mapping
from concurrent import futures
from typing import Any

from sosopt.runs.executors import dask_cluster, local_processes, usable_cores
from sosopt.runs.fingerprints import Inputs, fingerprint_of
from sosopt.runs.jobs import Job, Trial, run_job
from sosopt.solvers.errors import InputError, SolverError
from sosopt.solvers.settings import Settings, checked_count
from sosopt.solvers.sigterm import on_sigterm
from sosopt.subjects import ModelSubject, Subject, as_data
from sosopt.version import __version__
from sosopt.views.progress import status_line

_MOST_WORKERS = 256
_WORTH_WORKERS_S = 6.0  # of work left; a worker takes seconds to import what it needs
_MOST_RESTARTS = 3  # of the local processes, without a finished job between them


class Runner(contextlib.ExitStack):
    """Runs jobs in this process, in local workers or on a Dask cluster, and collects them in `trials`.

    Use it in a `with` block. Ctrl-C or SIGTERM ends that block, and leaves `trials` as far as they got.
    """

    def __init__(
        self, workers: int | None, scheduler: Any, study: object, inputs: Callable[[], Inputs]
    ) -> None:
        """Open the study if one is named. Only then is `inputs` called, to say what it must not change."""
        from sosopt.runs.store import Store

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
        self._started, self._expected, self._pool_size = time.perf_counter(), 0, 0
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
        """The sentences for a report's message: on an interruption, and on runs taken from the study."""
        remarks = []
        if self.is_interrupted:
            remarks.append(f"Interrupted after {len(self.trials):,} of {self._expected:,} runs.")
        if self.resumed:
            remarks.append(f"Runs taken from the study: {self.resumed:,}.")
        if self._store:
            remarks += self._store.remarks
        if others := sorted({trial.version for trial in self.trials.values()} - {__version__}):
            remarks.append(f"Some runs are by sosopt {', '.join(others)}.")
        return remarks

    @property
    def unproved(self) -> Collection[str]:
        """The names of the saved trials whose bounds were dropped, because they cannot be relied on."""
        return self._store.unproved if self._store else ()

    def run(self, jobs: Mapping[str, Job]) -> None:
        """Add a trial to `trials` for each job. Names become file names, and are used once in a study."""
        self._expected += len(jobs)
        with on_sigterm(_interrupt):
            saved = self._store.load(jobs) if self._store else {}
        self.trials |= saved
        self.resumed += len(saved)
        waiting = {name: job for name, job in jobs.items() if name not in saved}
        self._show_progress()
        spent_s, done = 0.0, 0
        while waiting and not self._should_use_workers(waiting, spent_s / max(done, 1)):
            name = next(iter(waiting))
            job = waiting.pop(name)
            self._record(name, job, *run_job(job, __version__, is_main_process=True))
            spent_s += self.trials[name].result.seconds
            done += 1
        self._run_with_restarts(waiting)

    def _run_with_restarts(self, waiting: dict[str, Job]) -> None:
        """Run the waiting jobs on workers, and start new workers when one dies."""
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

    def _should_use_workers(self, waiting: Mapping[str, Job], mean_job_s: float) -> bool:
        """Say whether the waiting jobs go to workers.

        Unless the user chose, the first jobs run here: they compile the kernels, and show how long one takes.
        """
        is_chosen = self._scheduler is not None or self._workers is not None
        if self._workers == 1 or not (
            is_chosen or self._executor or self._workers_pay_off(waiting, mean_job_s)
        ):
            return False
        subject = next(iter(waiting.values())).subject
        if isinstance(subject, ModelSubject) and (reason := _pickling_error(subject)):
            if is_chosen:
                raise InputError(f"the model cannot be sent to workers ({reason}); use workers=1")
            self._workers = 1
            return False
        return True

    @staticmethod
    def _workers_pay_off(waiting: Mapping[str, Job], mean_job_s: float) -> bool:
        return len(waiting) > 1 and mean_job_s * len(waiting) > _WORTH_WORKERS_S and usable_cores() > 1

    def _run_on_workers(self, waiting: dict[str, Job]) -> None:
        """Submit the waiting jobs, and move each from `waiting` to `trials` as it finishes."""
        size = min(self._workers or usable_cores(), len(waiting))
        if self._scheduler is not None:
            self._executor = self._executor or self._pool.enter_context(dask_cluster(self._scheduler))
        elif self._executor is None or size > self._pool_size:
            self._pool.close()
            self._executor, self._pool_size = self._pool.enter_context(local_processes(size)), size
        names = {self._executor.submit(run_job, job, __version__): name for name, job in waiting.items()}
        try:
            for future in futures.as_completed(names):
                self._record(names[future], waiting[names[future]], *future.result())
                del waiting[names[future]]
        except futures.CancelledError as error:
            raise SolverError("the Dask scheduler was lost, or has cancelled the runs") from error
        finally:
            # What finished beside a failure, or beside Ctrl-C, is kept too.
            for future, name in names.items():
                if name in waiting and future.done() and not future.cancelled() and not future.exception():
                    self._record(name, waiting[name], *future.result())
                    del waiting[name]

    def _record(self, name: str, job: Job, trial: Trial, warnings: list[str]) -> None:
        """Keep a finished trial, save it and log its warnings. An interrupted trial ends the runs."""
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
        self._show_progress()

    def _show_progress(self) -> None:
        if self._show:
            elapsed_s = time.perf_counter() - self._started
            self._show(f"{elapsed_s:.0f} s: {len(self.trials):,} of {self._expected:,} runs")


def study_inputs(
    command: str, subject: Subject, case: Any, settings: Settings, command_options: Mapping[str, Any]
) -> Callable[[], Inputs]:
    """Return a function that gives a study's options and digests, so that they are computed only if needed.

    Defaults are left out, so that a later release with more options finds the same inputs.
    """

    def inputs() -> Inputs:
        shared = {name: value for name, value in vars(settings).items() if value != getattr(Settings, name)}
        options = {
            name: value for name, value in {**subject.options, **command_options}.items() if value is not None
        }
        head = {"command": command, "problem": subject.problem}
        return Inputs(as_data(head | shared | options), fingerprint_of(subject, case), subject, case)

    return inputs


def _interrupt() -> None:
    raise KeyboardInterrupt


def _pickling_error(subject: ModelSubject) -> str | None:
    """Return why a user's model cannot be pickled for the workers, or None if it can."""
    import cloudpickle

    try:
        cloudpickle.dumps(subject)
    except Exception as error:  # pickling calls the user's own code
        return str(error)
    return None
