"""The values of the options that a placement case was read with."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sosopt.models.assumptions import Assumed, Assumptions, assumed_objective
from sosopt.models.feeder.assumptions import assumed_operation
from sosopt.models.feeder.generators.case import PlacementCase


def assumptions(case: PlacementCase, stated: Mapping[str, Any]) -> Assumptions:
    buses, randomness = case.feeder.buses, case.randomness
    is_anywhere = stated["buses"] is None and len(case.candidates) == len(buses) - len(case.feeder.sources)
    assumed = {
        **assumed_objective(
            {name: weight for name, weight in case.weights._asdict().items() if weight},
            {name: cap for name, cap in case.caps._asdict().items() if cap < math.inf},
        ),
        "units": Assumed(case.units, f"{case.units} units"),
        "buses": Assumed(None if is_anywhere else [buses[place].label for place in case.candidates]),
        "min_kw": Assumed(case.min_kw),
        "max_kw": Assumed(case.max_kw, f"units of at most {case.max_kw:,.10g} kW"),
        "max_total_kw": Assumed(case.max_total_kw, f"at most {case.max_total_kw:,.10g} kW from all units"),
        "uncertain": Assumed(randomness and list(randomness.sources), "certain loads and outputs"),
        **assumed_operation(case.limits, stated),
    }
    if stated["min_power_factor"] is None:
        power_factor = stated["power_factor"] or 1.0
        assumed["power_factor"] = Assumed(power_factor, f"a power factor of {power_factor:g}")
    if randomness:
        assumed["distribution"] = Assumed(
            randomness.distributions._asdict(), "the built-in distributions of load, sun and wind"
        )
    return assumed
