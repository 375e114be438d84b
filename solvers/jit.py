"""How sosopt uses numba: compiled on first use, cached on disk, never stale, and off the clock."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, event
from numba.extending import register_jitable

from sosopt.solvers.clock import stopwatch

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime there is no allocation, and so no reference counting in the inner loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def compiled(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Compile a function that Python calls."""
    options = _OPTIONS | {"_nrt": allocates, "nogil": True}
    # numba checks only the function's own file for changes, but names its cache file after the
    # function. With the helpers' sources in that name, an upgrade cannot meet old machine code.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        return numba.njit(**options)(function)
    dispatcher._cache = _ForgivingCache(function)
    return dispatcher


class _ForgivingCache(caching.FunctionCache):
    """A cache may be damaged, or name a class of its callers' that an upgrade has moved. It starts anew."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling can raise anything
            self.flush()
            return None


def helper(function: Function) -> Function:
    """Let compiled code call a function. From Python it stays plain Python."""
    return register_jitable(**_OPTIONS)(function)


def vectorised_helper(function: Function) -> Function:
    """A helper whose sums may be reordered, so that its loops use vector instructions.

    A loop that sums must not write to another array. Whether it ran vectorised would then depend on
    the arrays' addresses, and one seed would give several results.
    """
    return register_jitable(fastmath={"reassoc", "contract", "nsz"}, **_OPTIONS)(function)


@contextlib.contextmanager
def functions_in_tuples() -> Iterator[None]:
    """That is how one kernel gets to call another, and numba warns of it each time."""
    with warnings.catch_warnings():
        # Where colorama is installed, the message starts with colour codes.
        warnings.filterwarnings("ignore", ".*First-class function type feature is experimental")
        yield


@functools.cache
def _fingerprint(module_name: str) -> str:
    """A digest of a module's source and of the package's modules that it takes functions from."""
    reached = {module_name}
    pending = [module_name]
    while pending:
        for value in list(vars(sys.modules[pending.pop()]).values()):
            value = getattr(value, "py_func", value)
            if inspect.isfunction(value) or inspect.isclass(value):
                home = value.__module__
                if home.startswith("sosopt.") and home not in reached:
                    reached.add(home)
                    pending.append(home)
    digest = hashlib.sha256()
    for name in sorted(reached):
        digest.update(Path(inspect.getfile(sys.modules[name])).read_bytes())
    return digest.hexdigest()[:10]


class _PauseClock(event.Listener):
    def on_start(self, _: event.Event) -> None:
        stopwatch.pause()

    def on_end(self, _: event.Event) -> None:
        stopwatch.resume()


class _AnnounceCompilation(event.Listener):
    announced = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("sosopt.") and not self.announced:
            self.announced = True
            logging.getLogger("sosopt").warning(
                "First use: compiling the kernels that this solve needs. Later runs load them from disk."
            )

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compiler_lock", _PauseClock())  # compiling, and loading from the cache
event.register("numba:compile", _AnnounceCompilation())  # compiling alone
