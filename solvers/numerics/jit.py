"""How sosopt uses numba: compiled on first use, cached on disk, never stale, and off the clock."""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
import importlib.util
import inspect
import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, event
from numba.extending import register_jitable

from sosopt.solvers.clock import stopwatch
from sosopt.solvers.numerics.linked_only import PIPELINE

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime there is no allocation, and so no reference counting in the inner loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {"pipeline_class": PIPELINE}
# Imports are found by patterns, since parsing every module would slow each start.
_NOT_RUN_ON_IMPORT = re.compile(r"^(?:def|class|if TYPE_CHECKING)\b.*(?:\n(?:[ )].*)?$)*", re.MULTILINE)
_IMPORT = re.compile(r"^ *(?:from +([\w.]+) +)?import +(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE)


def compiled(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Compile a function that Python calls."""
    return _cached(function, _OPTIONS | {"_nrt": allocates, "nogil": True})


def compiled_callback(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Compile a function that is also handed to compiled code as a value, as a search's kernel is."""
    return _cached(function, _OPTIONS | {"_nrt": allocates, "no_cfunc_wrapper": False, "nogil": True})


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return numba's dispatcher for a function, with a disk cache where one can be written."""
    # numba checks only the function's own file for changes, but names its cache file after the
    # function. With the imported sources in that name, an upgrade cannot meet old machine code.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        return numba.njit(**options)(function)
    dispatcher._cache = _ForgivingCache(function)
    return dispatcher


class _ForgivingCache(caching.FunctionCache):
    """A disk cache that starts anew if it is damaged, or names a class that an upgrade has moved."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling can raise anything
            self.flush()
            return None


def helper(function: Function) -> Function:
    """Let compiled code call a function. From Python it stays plain Python."""
    return register_jitable(**_HELPER_OPTIONS)(function)


def vectorised_helper(function: Function) -> Function:
    """Make a helper whose sums may be reordered, so that its loops use vector instructions.

    A loop that sums must not write to another array. Whether it ran vectorised would then depend on
    the arrays' addresses, and one seed would give several results.
    """
    return register_jitable(fastmath={"reassoc", "contract", "nsz"}, **_HELPER_OPTIONS)(function)


@contextlib.contextmanager
def functions_in_tuples() -> Iterator[None]:
    """Silence numba's warning about a function in a tuple, which is how one kernel calls another."""
    with warnings.catch_warnings():
        # Where colorama is installed, the message starts with colour codes.
        warnings.filterwarnings("ignore", ".*First-class function type feature is experimental")
        yield


@functools.cache
def _fingerprint(module_name: str) -> str:
    """Return a digest of a module's source and of all that it imports from sosopt, however indirectly.

    Numba builds helpers and the values of constants into the machine code. A constant does not know
    which module it came from, so the import statements are followed, and not the imported objects.
    """
    digests: dict[str, bytes] = {}
    pending = [module_name]
    while pending:
        if (name := pending.pop()) not in digests:
            digests[name], imported = _digest_and_imports(name)
            pending += imported
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()[:10]


@functools.cache
def _digest_and_imports(module_name: str) -> tuple[bytes, list[str]]:
    """Return the digest of a module's source, and the modules of sosopt that it imports on loading."""
    module = sys.modules[module_name]
    source = Path(inspect.getfile(module)).read_text(encoding="utf-8")
    names: list[str] = []
    for origin, targets in _IMPORT.findall(re.sub("#.*", "", _NOT_RUN_ON_IMPORT.sub("", source))):
        words = re.findall(r"[\w.]+", targets)
        home = importlib.util.resolve_name(origin, module.__package__)
        names += [home, *(f"{home}.{word}" for word in words)] if home else words
    imported = [name for name in names if name.startswith("sosopt.") and name in sys.modules]
    return hashlib.sha256(source.encode()).digest(), imported


class _PauseClock(event.Listener):
    """Keeps numba's work off the solve's clock."""

    def on_start(self, _: event.Event) -> None:
        stopwatch.pause()

    def on_end(self, _: event.Event) -> None:
        stopwatch.resume()


class _PauseGarbageCollection(event.Listener):
    """Turns garbage collection off while numba compiles, where it takes a seventh of the time."""

    def __init__(self) -> None:
        self._was_enabled: list[bool] = []  # compilations nest, under numba's one lock

    def on_start(self, compilation: event.Event) -> None:
        self._was_enabled.append(gc.isenabled())
        if _is_ours(compilation):
            gc.disable()

    def on_end(self, _: event.Event) -> None:
        if self._was_enabled and self._was_enabled.pop():
            gc.enable()


def _is_ours(compilation: event.Event) -> bool:
    return (compilation.data["dispatcher"].py_func.__module__ or "").startswith("sosopt.")


class _AnnounceCompilation(event.Listener):
    """Tells the user, once, why the first solve takes long."""

    announced = False

    def on_start(self, compilation: event.Event) -> None:
        if _is_ours(compilation) and not self.announced:
            self.announced = True
            logging.getLogger("sosopt").warning(
                "First use: compiling the kernels that this solve needs. Later runs load them from disk."
            )

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compiler_lock", _PauseClock())  # compiling, and loading from the cache
event.register("numba:compile", _AnnounceCompilation())  # compiling alone
event.register("numba:compile", _PauseGarbageCollection())
