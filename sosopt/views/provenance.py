"""What is needed to run something again: the call, and the versions."""

from __future__ import annotations

import os
import platform
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sosopt.registry import PROBLEMS
from sosopt.version import __version__

_PACKAGES = ("pyomo", "numba", "numpy", "scipy", "casadi", "cyipopt", "cyipopt-wheels", "highspy", "clarabel")


class Call(NamedTuple):
    """A call of the API as the user made it, with a digest of the data that it read."""

    command: str
    arguments: Sequence[Any]
    options: Mapping[str, Any]
    """The keywords as the user gave them. One whose value is None was not given."""
    digest: str | None = None

    def lines(self) -> list[str]:
        """Return the call as a shell command, if all of it can be typed there, and as Python."""
        options = {name: _as_literal(value) for name, value in self.options.items() if value is not None}
        arguments = [_as_literal(argument) for argument in self.arguments if argument is not None]
        keywords = (f"{name}={value!r}" for name, value in options.items())
        python = f"sosopt.{self.command}({', '.join([*map(repr, arguments), *keywords])})"
        try:
            flags = [word for name, value in options.items() for word in self._flags(name, value)]
            return [shlex.join(["sosopt", self.command, *map(_shell_word, arguments), *flags]), python]
        except TypeError:
            return [python]

    def notes(self) -> list[str]:
        return [f"SHA-256 of the data: {self.digest}"] if self.digest else []

    def _flags(self, name: str, value: Any) -> list[str]:
        """Return an option as the words of a command line, or raise TypeError if it cannot be typed."""
        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool):
            return [flag] if value else []
        if isinstance(value, dict):
            value = [f"{_shell_word(key)}={_shell_word(entry)}" for key, entry in value.items()]
            if name == "dg":
                raise TypeError
        words = list(map(_shell_word, value if isinstance(value, list) else [value]))
        all_options = [option for problem in PROBLEMS.values() for option in problem.options]
        repeats = any(option.name == name and option.repeatable for option in all_options)
        if not repeats:
            return [flag, ",".join(words)]
        return [part for word in words for part in (flag, word)]


class _InMemory(NamedTuple):
    """Stands in a printed call for an argument that has no literal, such as a data frame."""

    kind: str

    def __repr__(self) -> str:
        return f"<your {self.kind}>"


def _shell_word(value: Any) -> str:
    """Return a text or a number as one word of a command line, or raise TypeError for anything else."""
    if not isinstance(value, str | int | float):
        raise TypeError
    return str(value)


def _as_literal(value: Any) -> Any:
    """Return an argument in a form whose `repr` is Python, or a placeholder if it has none."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if type(value).__module__ == "numpy" and value.size <= 100:
        return value.tolist()
    if type(value) is dict:
        return {_as_literal(key): _as_literal(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_literal(entry) for entry in value]
    return value if isinstance(value, str | int | float | None) else _InMemory(type(value).__name__)


def versions() -> dict[str, str]:
    """Return the versions of sosopt, Python, the system and the installed numerical packages."""
    import importlib.metadata

    found = {
        "sosopt": __version__,
        "Python": platform.python_version(),
        "System": f"{platform.system()} {platform.machine()}",
    }
    for name in _PACKAGES:
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return found
