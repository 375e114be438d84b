"""The options that every problem shares, checked."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from sosopt.solvers.errors import InputError

FEASIBLE_VIOLATION = 1e-6
DEFAULT_GAP = 1e-4
METHODS = ("hybrid", "sos", "pso", "ipopt", "exact")
DEFAULT_POPULATION = {"sos": 50, "pso": 50, "hybrid": 30}  # the other methods draw no random numbers
BOUND_METHODS = ("branch", "milp", "scip")
IPOPT_BACKENDS = ("cyipopt", "casadi")
_LEAST_WEIGHT = 1e-4
_MOST_MEMBERS = 1_000_000


@dataclass(frozen=True)
class Settings:
    """The options of a solve that do not depend on the problem.

    None leaves the choice to the problem or the method.
    """

    method: str = "hybrid"
    seed: int = 0
    population: int | None = None
    iterations: int | None = None
    max_evaluations: int | None = None
    time_limit: float = 30.0
    gap: float | None = None
    no_bound: bool = False
    bound_method: str | None = None
    ipopt_backend: str | None = None

    def __post_init__(self) -> None:
        checked_choice("method", self.method, METHODS)
        checked_flag("no_bound", self.no_bound)
        self._keep("seed", checked_count("seed", self.seed, least=0))
        self._keep("time_limit", checked_number("time_limit", self.time_limit, least=0.0, most=math.inf))
        for name, least in (("population", 2), ("iterations", 0), ("max_evaluations", 1)):
            if getattr(self, name) is not None:
                self._keep(name, checked_count(name, getattr(self, name), least=least))
        if (self.population or 0) > _MOST_MEMBERS:
            raise InputError(f"population: {self.population:,} members exceed the limit of {_MOST_MEMBERS:,}")
        if self.gap is not None:
            self._keep("gap", checked_number("gap", self.gap, least=0.0, most=1.0))
        for name, choices in (("bound_method", BOUND_METHODS), ("ipopt_backend", IPOPT_BACKENDS)):
            if getattr(self, name) is not None:
                checked_choice(name, getattr(self, name), choices)
        if self.time_limit == 0:
            raise InputError("time_limit: must be above 0")
        if self.method == "exact" and self.no_bound:
            raise InputError("no_bound: the method 'exact' is the bound, so nothing would be left to run")

    def _keep(self, name: str, plain_value: float) -> None:
        """Replace a NumPy scalar by Python's own type, which JSON can hold."""
        object.__setattr__(self, name, plain_value)


SETTING_NAMES = tuple(field.name for field in fields(Settings))


def given_options(options: Mapping[str, Any], known: Sequence[str]) -> dict[str, Any]:
    """Return the options that are not None, and refuse any whose name is unknown."""
    faults = []
    for name in (name for name in options if name not in known):
        likely = difflib.get_close_matches(name, known, n=1)
        hint = f"did you mean {likely[0]!r}?" if likely else f"the options are {', '.join(known)}"
        faults.append(f"{name}: there is no such option; {hint}")
    if faults:
        raise InputError("\n".join(faults))
    return {name: value for name, value in options.items() if value is not None}


def checked_number(name: str, value: Any, *, least: float = -1e12, most: float = 1e12) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name}: {value!r} is not a number")
    if not least <= float(value) <= most:
        side = f"at least {least:g}" if value < least else f"at most {most:g}"
        raise InputError(f"{name}: {float(value):g} must be {side}")
    return float(value)


def checked_count(name: str, value: Any, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name}: {value!r} is not a whole number")
    if value < least:
        raise InputError(f"{name}: {value} must be at least {least}")
    return int(value)


def checked_flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name}: {value!r} is neither True nor False")
    return bool(value)


def checked_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}")


def listed(name: str, value: Any) -> list[Any]:
    """Return the entries of a text with commas, or of a collection."""
    if isinstance(value, str):
        return [entry.strip() for entry in value.split(",")]
    if not isinstance(value, Iterable) or isinstance(value, Mapping):
        raise InputError(f"{name}: needs a list, not {value!r}")
    return list(value)


def checked_weights(objective: Any, names: Sequence[str]) -> dict[str, float]:
    """Return the objectives' weights, from one name or from names with numbers."""
    is_name = isinstance(objective, str) and "=" not in objective
    weights = numbers_by_name("objective", {objective: 1.0} if is_name else objective, names, least=0.0)
    # An objective that is scaled towards 0 would pass for optimal anywhere.
    if max(weights.values(), default=0.0) < _LEAST_WEIGHT:
        raise InputError(f"objective: needs a weight of {_LEAST_WEIGHT:g} or more")
    return {name: weight for name, weight in weights.items() if weight}


def numbers_by_name(option: str, given: Any, names: Sequence[str], *, least: float) -> dict[str, float]:
    """Return an option's numbers by name, and refuse unknown names and numbers below `least`."""
    by_name = {name.replace("_", "-"): number for name, number in named_numbers(option, given).items()}
    for name, number in by_name.items():
        checked_choice(option, name, names)
        checked_number(f"{option}, {name}", number, least=least)
    return by_name


def named_numbers(name: str, value: Any) -> dict[str, float]:
    """Return numbers by name, from a mapping or from texts such as "a=1,b=2"."""
    if isinstance(value, Mapping):
        return {str(key): checked_number(f"{name}, {key}", number) for key, number in value.items()}
    numbers_by_key = {}
    for entry in (entry for text in listed(name, value) for entry in listed(name, str(text))):
        key, _, number = (part.strip() for part in entry.partition("="))
        if key in numbers_by_key:
            raise InputError(f"{name}: {key} stands twice")
        try:
            numbers_by_key[key] = float(number)
        except ValueError:
            raise InputError(f"{name}: {entry!r} is not of the form NAME=NUMBER") from None
    return named_numbers(name, numbers_by_key)
