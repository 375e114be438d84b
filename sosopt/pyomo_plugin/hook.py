"""Registers our solvers with Pyomo, whether sosopt or Pyomo is imported first.

Importing Pyomo is slow, so `import sosopt` does not do it. An import hook waits until the program does.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PYOMO = "pyomo.environ"


def register_with_pyomo() -> None:
    """Register now if `pyomo.environ` has been imported, and otherwise as soon as it is."""
    if _PYOMO in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _PyomoFinder())


def _register() -> None:
    import sosopt.pyomo_plugin.solvers  # noqa: F401 (importing it registers the solvers)


class _PyomoFinder:
    """Has the later finders locate `pyomo.environ`, and gives it a loader that also registers our solvers."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != _PYOMO:
            return None
        later_finders = sys.meta_path[sys.meta_path.index(self) + 1 :]
        for finder in later_finders:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = _RegisteringLoader(spec)  # type: ignore[assignment]
                return spec
        return None


class _RegisteringLoader:
    """Runs a module with its own loader, and then registers our solvers. The module keeps no trace of it."""

    def __init__(self, spec: ModuleSpec) -> None:
        self._spec = spec
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        _register()
