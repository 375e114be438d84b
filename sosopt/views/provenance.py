"""What is needed to run something again: the call, and the versions."""

from __future__ import annotations

import os
import platform
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sosopt

_PACKAGES = ("pyomo", "numba", "numpy", "scipy", "casadi", "cyipopt", "cyipopt-wheels", "highspy", "clarabel")


class Call(NamedTuple):
    command: str
    arguments: Sequence[Any]
    options: Mapping[str, Any]
    """As the user gave them; None is not given."""
    digest: str | None = None

    def lines(self) -> list[str]:
        """For a shell, where all of it can be typed, and for Python."""
        options = {name: _plain(value) for name, value in self.options.items() if value is not None}
        arguments = [_plain(argument) for argument in self.arguments if argument is not None]
        keywords = (f"{name}={value!r}" for name, value in options.items())
        python = f"sosopt.{self.command}({', '.join([*map(repr, arguments), *keywords])})"
        try:
            flags = [word for name, value in options.items() for word in self._flags(name, value)]
            return [shlex.join(["sosopt", self.command, *map(_word, arguments), *flags]), python]
        except TypeError:
            return [python]

    def notes(self) -> list[str]:
        return [f"SHA-256 of the data: {self.digest}"] if self.digest else []

    def _flags(self, name: str, value: Any) -> list[str]:
        from sosopt.registry import PROBLEMS

        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool):
            return [flag] * value
        if isinstance(value, dict):
            value = [f"{_word(key)}={_word(entry)}" for key, entry in value.items()]
            if name == "dg":
                raise TypeError
        words = list(map(_word, value if isinstance(value, list) else [value]))
        own = [option for kind in PROBLEMS.values() for option in kind.options]
        repeats = any(option.name == name and option.repeatable for option in own)
        return [part for word in (words if repeats else [",".join(words)]) for part in (flag, word)]


class _InMemory(NamedTuple):
    kind: str

    def __repr__(self) -> str:
        return f"<your {self.kind}>"


def _word(value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise TypeError
    return str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if type(value).__module__ == "numpy" and value.size <= 100:
        return value.tolist()
    if type(value) is dict:
        return {_plain(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, str | int | float | None) else _InMemory(type(value).__name__)


def versions() -> dict[str, str]:
    import importlib.metadata

    found = {
        "sosopt": sosopt.__version__,
        "Python": platform.python_version(),
        "System": f"{platform.system()} {platform.machine()}",
    }
    for name in _PACKAGES:
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return found
