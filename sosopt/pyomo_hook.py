"""Registers our solvers with Pyomo whichever is imported first, without making `import sosopt` slow."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_UNUSED_SCIPY = ("scipy.stats", "scipy.integrate", "scipy.spatial")


def register_with_pyomo() -> None:
    if "pyomo.environ" in sys.modules:
        with _scipy_alone(), _registering():
            pass
    else:
        sys.meta_path.insert(0, _AroundPyomo())


@contextmanager
def _registering() -> Iterator[None]:
    yield
    importlib.import_module("sosopt.pyomo_solvers")


@contextmanager
def _scipy_alone() -> Iterator[None]:
    """Pyomo follows an import of SciPy with three of its parts, which take a quarter of a short command.

    For that moment they get stand-ins. SciPy loads the real ones when they are first used.
    """
    absent = [name for name in _UNUSED_SCIPY if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in absent})
    try:
        yield
        importlib.import_module("scipy")
    finally:
        for name in absent:
            del sys.modules[name]


_AROUND: dict[str, Callable[[], Any]] = {"pyomo": _scipy_alone, "pyomo.environ": _registering}


class _AroundPyomo:
    """Lets the usual machinery find Pyomo, and wraps its execution."""

    _is_finding = False

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:  # type: ignore[misc]
        if name not in _AROUND or self._is_finding:
            return None
        self._is_finding = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._is_finding = False
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_within(module: ModuleType) -> None:
                # Some loaders serve many modules.
                if module.__name__ != name:
                    return execute(module)
                with _AROUND[name]():
                    return execute(module)

            spec.loader.exec_module = execute_within  # type: ignore[method-assign]
        return spec
