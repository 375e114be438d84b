"""Local processes and Dask clusters, behind the standard library's Executor."""

from __future__ import annotations

import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from sosopt.solvers.errors import InputError, SolverError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky would take the memory of imports and of compilation for a leak, and restart the worker.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
_CONNECT_TIMEOUT_S = 10
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def usable_cores() -> int:
    """Return the number of cores that this process may use, within a container's or scheduler's limits."""
    import loky

    return int(loky.cpu_count())


@contextmanager
def local_processes(workers: int) -> Iterator[Executor]:
    """Yield a pool of worker processes, which are killed when the block ends.

    The pool is loky's, which unlike multiprocessing does not run the user's script again in each worker.
    """
    import loky

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
    )
    try:
        with _stop_signals_blocked():
            pool.submit(int)  # starts the workers
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """Block SIGINT and SIGTERM. A process started meanwhile inherits this, and so survives its start-up."""
    if os.name != "posix":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int) -> None:
    """Make a new worker ignore the stop signals, and exit when its parent process is gone."""

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # These reach the whole process group. The study decides what they mean, and ends its workers itself.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if os.name == "posix":
        import multiprocessing

        # Pyomo makes a lock on import. Under any other method it has a name, and outlives a killed worker.
        multiprocessing.set_start_method("fork", force=True)
        threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def dask_cluster(scheduler: Any) -> Iterator[Executor]:
    """Yield an executor on a Dask cluster, given a scheduler's address or a Client, which is left open."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "scheduler: needs Dask, the extra `dask`; install it with: pip install distributed"
        ) from error
    if not isinstance(scheduler, str | distributed.Client):
        raise InputError(f"scheduler: needs an address or a distributed.Client, not {scheduler!r}")
    client: Any = scheduler
    if isinstance(scheduler, str):
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot connect to {scheduler}: {error}") from error
    executor = client.get_executor(pure=False)
    try:
        if not client.nthreads():
            logging.getLogger("sosopt").warning("The Dask cluster has no workers yet. Waiting for one.")
        yield executor
    except distributed.KilledWorker as error:
        raise SolverError("one run killed several Dask workers in turn; they may lack memory") from error
    finally:
        if client.status == "running":
            executor.shutdown(wait=False)
        if client is not scheduler:
            client.close()
