"""Registers our solvers with Pyomo whichever is imported first, without making `import sosopt` slow."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_TRIGGER = "pyomo.environ"


def register_with_pyomo() -> None:
    if _TRIGGER in sys.modules:
        importlib.import_module("sosopt.pyomo_solvers")
    else:
        sys.meta_path.insert(0, _AfterPyomo())


class _AfterPyomo:
    """Lets the usual machinery find Pyomo, and registers once that has run."""

    _is_finding = False

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:  # type: ignore[misc]
        if name != _TRIGGER or self._is_finding:
            return None
        self._is_finding = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._is_finding = False
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == _TRIGGER:
                    importlib.import_module("sosopt.pyomo_solvers")

            spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec
