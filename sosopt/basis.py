"""What an answer rests on: the options that define its problem, and the warnings about its input."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sosopt.models.assumptions import Assumed
from sosopt.models.problem import Problem


class Basis(NamedTuple):
    """What an answer rests on: each option's value, defaults included, and the warnings about the input."""

    assumptions: dict[str, Any]
    warnings: list[str]
    premises: dict[str, str]
    """For each option whose default may exclude a better optimum, that default in words."""


def basis_of(
    problem: Problem,
    case: Any,
    given: Mapping[str, Any],
    warnings: Iterable[str],
    case_settings: Mapping[str, Any] = {},
) -> Basis:
    """Return a case's basis, in which each option has the value that the case shows, or else as stated.

    `given` holds the user's options in the types of JSON. A setting of the case with an option's name is that
    option's default.
    """
    stated = {}
    for name, kind, *_ in problem.options:
        value = given.get(name, case_settings.get(name) if name in problem.settings else None)
        stated[name] = bool(value) if kind is bool else value
    assumed = {name: Assumed(value) for name, value in stated.items()} | problem.assumptions(case, stated)
    return Basis(
        {name: option.value for name, option in assumed.items()},
        list(warnings),
        {name: option.premise for name, option in assumed.items() if option.premise and name not in given},
    )
