"""Lists the values of the options that a case was read with."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sosopt.models.assumptions import Assumed, Assumptions, assumed_objective, without_noise
from sosopt.models.feeder.case.definition import FeederCase


def assumptions(case: FeederCase, stated: Mapping[str, Any]) -> Assumptions:
    """Return the options that define a case, with the values used and words for those that are defaults."""
    vmin_pu, vmax_pu, is_soft = case.limits
    operation = {
        "dg": Assumed(stated["dg"], "no fixed generation beyond the case's"),
        "vmin": Assumed(without_noise(vmin_pu), f"voltages of at least {vmin_pu:.10g} pu"),
        "vmax": Assumed(without_noise(vmax_pu), f"voltages of at most {vmax_pu:.10g} pu"),
        "soft_limits": Assumed(is_soft, "limits that may not be broken"),
    }
    if not case.units:
        return operation
    buses, randomness = case.feeder.buses, case.randomness
    is_anywhere = stated["buses"] is None and len(case.candidates) == len(buses) - len(case.feeder.sources)
    assumed = {
        **assumed_objective(
            {name: weight for name, weight in case.weights._asdict().items() if weight},
            {name: cap for name, cap in case.caps._asdict().items() if cap < math.inf},
        ),
        "units": Assumed(case.units, f"{case.units} units"),
        "buses": Assumed(None if is_anywhere else [buses[index].label for index in case.candidates]),
        "min_kw": Assumed(case.min_kw),
        "max_kw": Assumed(case.max_kw, f"units of at most {case.max_kw:,.10g} kW"),
        "max_total_kw": Assumed(case.max_total_kw, f"at most {case.max_total_kw:,.10g} kW from all units"),
        "uncertain": Assumed(randomness and list(randomness.sources), "certain loads and outputs"),
        **operation,
    }
    if stated["min_power_factor"] is None:
        power_factor = stated["power_factor"] or 1.0
        assumed["power_factor"] = Assumed(power_factor, f"a power factor of {power_factor:g}")
    if randomness:
        assumed["distribution"] = Assumed(
            randomness.distributions._asdict(), "the built-in distributions of load, sun and wind"
        )
    return assumed
