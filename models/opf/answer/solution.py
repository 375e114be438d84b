"""An operating point as JSON. Lists follow the tables' rows, and what is out of service has 0.

A bus that is out of service has no price.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sosopt.models.opf.answer.limits import limits_at
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.equations import Equations, equations_at, ratings_at
from sosopt.models.opf.network import setting_scales
from sosopt.models.opf.state import State
from sosopt.models.units.arrays import generator_costs
from sosopt.solvers.numerics.arrays import Floats, Integers

_BINDING = 1e-5  # in the model's units


@np.errstate(over="ignore")
def solution_at(case: OpfCase, state: State) -> dict[str, Any]:
    """Return a state as the `solution` of a result, in the user's units."""
    network, base, labels = case.network, case.network.base_mva, case.network.labels
    buses, branches, generators = network.buses, network.branches, network.generators
    equations = equations_at(case, state)

    def by_bus(values: Floats) -> list[Any]:
        return _by_row(values, buses.row, len(labels.bus))

    def by_branch(values: Floats) -> list[Any]:
        return _by_row(base * values, branches.row, len(labels.branch))

    def prices(per_unit: Floats) -> list[float | None] | None:
        by_row = dict(zip(buses.row.tolist(), (per_unit / base + 0.0).tolist(), strict=True))
        return list(map(by_row.get, range(len(labels.bus)))) if state.prices.any() else None

    price_p, price_q = map(prices, np.split(state.prices, 2))
    loading = np.max(np.sqrt(equations.apparent_power_sq) / ratings_at(network, state.vm), axis=0)
    return {
        "vm_pu": by_bus(state.vm),
        "va_deg": by_bus(np.degrees(state.va)),
        "pg_mw": _by_row(base * state.pg, generators.row, len(labels.generator)),
        "qg_mvar": _by_row(base * state.qg, generators.row, len(labels.generator)),
        **_objectives(case, state, equations),
        "unserved_mw": math.fsum(p_mw for _, p_mw in case.unserved_mw),
        "unserved": [{"bus": bus, "p_mw": p_mw} for bus, p_mw in case.unserved_mw],
        **_settings(case, state),
        "price_p": price_p,
        "price_q": price_q,
        "binding": _binding(case, state, equations),
        "p_from_mw": by_branch(equations.flows.p_from),
        "q_from_mvar": by_branch(equations.flows.q_from),
        "p_to_mw": by_branch(equations.flows.p_to),
        "q_to_mvar": by_branch(equations.flows.q_to),
        "weights": case.objective,
        "bus": labels.bus,
        "vmin_pu": by_bus(buses.vmin),
        "vmax_pu": by_bus(buses.vmax),
        "generator": labels.generator,
        "generator_bus": labels.generator_bus,
        "branch": labels.branch,
        "rate_mva": [rate if 0 < rate < math.inf else None for rate in by_branch(branches.rate)],
        "loading_percent": _by_row(100 * loading, branches.row, len(labels.branch)),
    }


def _by_row(values: Floats, rows: Integers, count: int) -> list[Any]:
    """Return a list of `count` entries, with the values in their tables' rows and 0 elsewhere."""
    spread = np.zeros(count)
    spread[rows] = values
    return (spread + 0.0).tolist()  # adding 0 turns -0.0 into 0.0


def _objectives(case: OpfCase, state: State, equations: Equations) -> dict[str, float | None]:
    """Return the value of every objective, or None where the case lacks its curves."""
    _, ripple, loss, emission = map(float, equations.parts)
    cost = float(generator_costs(case.network.curves, state.outputs).sum())  # also where the model has none
    cost = math.nan if case.network.without_cost else cost
    emission = emission if case.network.has_emission else math.nan
    price = math.nan if case.price_penalty is None else case.price_penalty
    found = {
        "loss_mw": loss,
        "cost": cost,
        "valve_cost": cost + ripple,
        "emission_t_h": emission,
        "combined": cost + price * emission,
        "price_penalty": price,
    }
    return {key: value if math.isfinite(value) else None for key, value in found.items()}


def _settings(case: OpfCase, state: State) -> dict[str, list[dict[str, Any]]]:
    """Return the lists `facts`, `taps` and `shunts`, with each device's setting in the user's unit."""
    network, found = case.network, dict[str, list[dict[str, Any]]](facts=[], taps=[], shunts=[])
    scales = np.take(setting_scales(network.base_mva), network.controls.kind)
    settings = (state.setting * scales + 0.0).tolist()
    for control, (kind, label) in enumerate(network.control_names):
        if kind == "shunt":
            found["shunts"].append({"bus": label, "mvar": settings[control]})
        elif kind == "tap":
            found["taps"].append({"branch": label, "setting": settings[control]})
        elif state.is_present[control]:
            is_new = bool(network.controls.is_candidate[control])
            found["facts"].append(
                {"kind": kind, "branch": label, "setting": settings[control], "new": is_new}
            )
    return found


def _binding(case: OpfCase, state: State, equations: Equations) -> list[dict[str, Any]]:
    """Return the limits that the state has reached, except those of a quantity that is held to one value."""
    found = []
    for limited in limits_at(case, state, equations):
        quantity, labels, values, low, high = limited
        for side, limits in (("min", low), ("max", high)):
            for row in np.flatnonzero((np.abs(values - limits) <= _BINDING) & (low < high)).tolist():
                found.append(
                    {
                        "element": quantity.element,
                        "id": labels[row],
                        "quantity": quantity.name,
                        "side": side,
                        "limit": limited.scale(row) * float(np.broadcast_to(limits, values.shape)[row]),
                        "unit": quantity.unit,
                    }
                )
    return found
