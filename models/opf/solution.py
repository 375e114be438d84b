"""An operating point as JSON. Lists follow the tables' rows, and what is out of service has 0.

A bus that is out of service has no price.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sosopt.models.opf.algebra import flows_at, parts_at, rates_at
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.limits import limits_at
from sosopt.models.opf.network import setting_units
from sosopt.models.opf.state import State
from sosopt.solvers.numerics.arrays import Floats, Integers

_BINDING = 1e-5  # in the model's units


def solution_at(case: OpfCase, state: State) -> dict[str, Any]:
    network, base, labels = case.network, case.network.base_mva, case.network.labels
    buses, branches, generators, flows = (
        network.buses,
        network.branches,
        network.generators,
        flows_at(case, state),
    )

    def by_bus(values: Floats) -> list[Any]:
        return _by_row(values, buses.row, len(labels.bus))

    def by_branch(values: Floats) -> list[Any]:
        return _by_row(base * values, branches.row, len(labels.branch))

    def prices(per_unit: Floats) -> list[float | None] | None:
        by_row = dict(zip(buses.row.tolist(), (per_unit / base + 0.0).tolist(), strict=True))
        return list(map(by_row.get, range(len(labels.bus)))) if state.prices.any() else None

    price_p, price_q = map(prices, np.split(state.prices, 2))
    loading = np.max(np.hypot(flows[::2], flows[1::2]) / rates_at(network, state.vm), axis=0)
    return {
        "vm_pu": by_bus(state.vm),
        "va_deg": by_bus(np.degrees(state.va)),
        "pg_mw": _by_row(base * state.pg, generators.row, len(labels.generator)),
        "qg_mvar": _by_row(base * state.qg, generators.row, len(labels.generator)),
        **_objectives(case, state),
        "unserved_mw": math.fsum(p_mw for _, p_mw in case.unserved_mw),
        "unserved": [{"bus": bus, "p_mw": p_mw} for bus, p_mw in case.unserved_mw],
        **_settings(case, state),
        "price_p": price_p,
        "price_q": price_q,
        "binding": _binding(case, state),
        **dict(zip(("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"), map(by_branch, flows), strict=True)),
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
    spread = np.zeros(count)
    spread[rows] = values
    return (spread + 0.0).tolist()


def _objectives(case: OpfCase, state: State) -> dict[str, float | None]:
    cost, ripple, loss, emission = parts_at(case, state)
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
    network, found = case.network, dict[str, list[dict[str, Any]]](facts=[], taps=[], shunts=[])
    settings = (
        state.setting * np.take(setting_units(network.base_mva), network.controls.kind) + 0.0
    ).tolist()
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


def _binding(case: OpfCase, state: State) -> list[dict[str, Any]]:
    """Without the quantities that have no range."""
    found = []
    for element, labels, quantity, values, low, high, unit, size in limits_at(case, state):
        for side, limits in (("min", low), ("max", high)):
            for place in np.flatnonzero((np.abs(values - limits) <= _BINDING) & (low < high)).tolist():
                limit = size * float(np.broadcast_to(limits, values.shape)[place])
                found.append(
                    {
                        "element": element,
                        "id": labels[place],
                        "quantity": quantity,
                        "side": side,
                        "limit": limit,
                        "unit": unit,
                    }
                )
    return found
