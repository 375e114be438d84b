"""The options that define a problem, with the values that a case was read with."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple


class Assumed(NamedTuple):
    """An option's value in the types of JSON, and in a form that the option accepts."""

    value: Any
    premise: str | None = None
    """What a bound takes for granted if this is the default. None if no other value can do better."""


Assumptions = dict[str, Assumed]


def assumed_objective(weights: Mapping[str, float], caps: Mapping[str, float]) -> Assumptions:
    """Return the options `objective` and `at_most`. One objective with the weight 1 goes by its name."""
    objective: Any = next(iter(weights)) if list(weights.values()) == [1] else dict(weights)
    return {
        "objective": Assumed(objective, f"the {' and '.join(weights)} as the objective"),
        "at_most": Assumed(dict(caps) or None),
    }


def without_noise(value: float) -> float:
    """Round to 15 digits, which undoes the error of a conversion there and back."""
    return float(f"{value:.15g}")
