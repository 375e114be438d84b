"""The random inputs and their distributions. The defaults are those of Chakraborty et al. (2023)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import (
    checked_choice,
    checked_count,
    checked_number,
    given_options,
    listed,
    named_numbers,
)

SOURCES = ("solar", "wind", "firm")
_MOST_DRAWS = 10_000_000


class Distributions(NamedTuple):
    """The parameters of normal loads, beta-distributed solar output, and Weibull wind with a power curve."""

    load_std_share: float = 0.05
    solar_alpha: float = 6.38
    solar_beta: float = 3.43
    wind_scale_m_s: float = 8.78
    wind_shape: float = 1.75
    cut_in_m_s: float = 3.0
    rated_m_s: float = 11.5
    cut_out_m_s: float = 20.0
    measured_height_m: float = 10.0
    hub_height_m: float = 10.0
    shear_exponent: float = 1 / 7

    @property
    def hub_scale_m_s(self) -> float:
        """Return the Weibull scale at hub height. The power law multiplies every speed, and so the scale."""
        return self.wind_scale_m_s * (self.hub_height_m / self.measured_height_m) ** self.shear_exponent


_RANGES = {
    "load_std_share": (0.0, 1.0),
    "wind_shape": (0.2, 50.0),
    "cut_in_m_s": (0.0, 1000.0),
    "shear_exponent": (0.0, 1.0),
}


class Randomness(NamedTuple):
    """Says what drives each unit's output, and how the inputs are distributed."""

    sources: tuple[str, ...]  # by unit
    distributions: Distributions
    draws: int | None  # of Monte Carlo; None leaves it to the feeder's size


def checked_randomness(uncertain: Any, units: int, distribution: Any, draws: Any) -> Randomness | None:
    """Check the options `uncertain`, `distribution` and `draws`. Returns None if all inputs are certain."""
    if uncertain is None:
        for name, value in (("distribution", distribution), ("draws", draws)):
            if value is not None:
                raise InputError(f"{name}: has no effect without the option uncertain")
        return None
    sources = listed("uncertain", uncertain)
    for source in sources:
        checked_choice("uncertain", source, SOURCES)
    if len(sources) not in (1, units):
        raise InputError(
            f"uncertain: names {len(sources)} sources for {units} units; name one for each unit, or one for "
            "all, or change the option units"
        )
    if draws is not None and checked_count("draws", draws, least=2) > _MOST_DRAWS:
        raise InputError(f"draws: {draws:,} must be at most {_MOST_DRAWS:,}")
    parameters = {} if distribution is None else named_numbers("distribution", distribution)
    return Randomness(
        tuple(sources * units)[:units], _checked_distributions(parameters), draws and int(draws)
    )


def _checked_distributions(parameters: Mapping[str, float]) -> Distributions:
    """Return the default distributions with the user's parameters, or raise InputError."""
    for name, value in given_options(parameters, Distributions._fields).items():
        least, most = _RANGES.get(name, (0.01, 1000.0))
        checked_number(f"distribution, {name}", value, least=least, most=most)
    # Without a hub height there is no correction, wherever the wind was measured.
    height = {"hub_height_m": parameters["measured_height_m"]} if "measured_height_m" in parameters else {}
    checked = Distributions(**(height | dict(parameters)))
    if not checked.cut_in_m_s < checked.rated_m_s <= checked.cut_out_m_s:
        raise InputError("distribution: the speeds must rise from cut_in_m_s to rated_m_s to cut_out_m_s")
    return checked
