"""A solution of optimal power flow as a table and as figures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from sosopt.models.formats.tables import named
from sosopt.models.opf.reading.unserved import unserved_text
from sosopt.models.problem import Column, Objective, Solution, name_ticks, number_text

OBJECTIVES = (
    Objective("cost", "Cost", "$/h", "cost"),
    Objective("emission", "Emission", "t/h", "emission_t_h"),
    Objective("loss", "Loss", "MW", "loss_mw"),
    Objective("valve-cost", "Valve cost", "$/h", "valve_cost"),
    Objective("combined", "Combined", "$/h", "combined"),
)
_HEADINGS = {
    "element": "Element",
    "id": "Name",
    "bus": "Bus",
    "pg_mw": "P (MW)",
    "qg_mvar": "Q (Mvar)",
    "vm_pu": "V (pu)",
    "va_deg": "Angle (deg)",
    "setting": "Setting",
    "price_p": "Price",
    "price_q": "Price of Q",
}


def objective_label(solution: Solution | None) -> tuple[str, str]:
    """Return the objective's heading and unit. A weighted sum has no unit."""
    for objective in OBJECTIVES:
        if solution and solution["weights"] == {objective.name: 1}:
            return objective.heading, objective.unit
    return "Objective", ""


def objective_value(solution: Solution, objective: Objective) -> float:
    return solution[objective.key]


def device_rows(solution: Solution) -> list[dict[str, Any]]:
    """Return a row with `element`, `id` and `setting` for each tap, FACTS device and shunt."""
    devices = [*({"kind": "tap", **tap} for tap in solution.get("taps", ())), *solution.get("facts", ())]
    rows = [
        {"element": device["kind"], "id": device["branch"], "setting": device["setting"]}
        for device in devices
    ]
    return rows + [
        {"element": "shunt", "id": shunt["bus"], "setting": shunt["mvar"]}
        for shunt in solution.get("shunts", ())
    ]


def _rows(solution: Solution) -> tuple[list[dict[str, Any]], dict[Any, dict[str, Any]]]:
    """Return the table's rows of the generators and devices, and the row of each bus by its label."""
    keys = [key for key in ("vm_pu", "va_deg", "price_p", "price_q") if solution[key]]
    buses = {
        label: {"element": "bus", "id": label} | {key: solution[key][place] for key in keys}
        for place, label in enumerate(solution["bus"])
    }
    generators = zip(
        *(solution[key] for key in ("generator", "generator_bus", "pg_mw", "qg_mvar")), strict=True
    )
    rows = [
        {"element": "generator", "id": label, "bus": bus, "pg_mw": p, "qg_mvar": q}
        for label, bus, p, q in generators
    ]
    return rows + device_rows(solution), buses


def _columns(rows: Sequence[dict[str, Any]], keys: Sequence[str]) -> list[Column]:
    """Return a column for each of the keys that some row has."""
    return [
        Column(key, _HEADINGS[key], [row.get(key) for row in rows])
        for key in keys
        if any(key in row for row in rows)
    ]


def columns(solution: Solution) -> list[Column]:
    """Return the whole table: generators, devices and buses."""
    rows, buses = _rows(solution)
    return _columns([*rows, *buses.values()], list(_HEADINGS))


def brief_columns(solution: Solution) -> list[Column]:
    """Return the summary's table: generators, with their buses' voltages and prices, and devices."""
    rows, buses = _rows(solution)
    keys = [key for key in _HEADINGS if key not in ("va_deg", "price_q")]
    return _columns([buses.get(row.get("bus"), {}) | row for row in rows], keys)


def unserved_lines(solution: Solution) -> list[str]:
    """Return the sentence on the load that is cut off, if there is any."""
    load_mw = {entry["bus"]: entry["p_mw"] for entry in solution.get("unserved", ())}
    return [unserved_text(load_mw)] if load_mw else []


def totals(solution: Solution) -> str:
    """Return the text under the summary's table: objectives, new devices, prices and binding limits."""
    known = [objective for objective in OBJECTIVES[:3] if solution[objective.key] is not None]
    figures = [f"{one.name} {number_text(solution[one.key])} {one.unit}" for one in known]
    if "valve-cost" in solution["weights"] and solution["cost"] is not None:
        whole, smooth = (number_text(solution[key]) for key in ("valve_cost", "cost"))
        figures[0] = f"valve-cost {whole} $/h ({smooth} $/h without the valve points)"
    lines = [", ".join([f"Generation {sum(solution['pg_mw']):,.4f} MW", *figures])]
    lines += unserved_lines(solution)
    if device_rows(solution):
        lines.append(
            "Settings are a tap's ratio, a tcsc's reactance in pu, a tcps's degrees and a shunt's Mvar."
        )
    lines += [
        f"New {device['kind']} on branch {device['branch']}" for device in solution["facts"] if device["new"]
    ]
    if solution["price_p"]:
        prices = [price for price, vm in zip(solution["price_p"], solution["vm_pu"], strict=True) if vm]
        cheapest, dearest = number_text(min(prices)), number_text(max(prices))
        lines.append(f"A further MW of load adds {cheapest} to {dearest} to the objective.")
    return "\n".join([*lines, *_binding_lines(solution)])


def _binding_lines(solution: Solution) -> list[str]:
    """Return a heading and a line for each kind of limit that binds, or nothing if none does."""
    groups: dict[tuple[str, ...], list[Any]] = {}
    for limit in solution["binding"]:
        groups.setdefault((limit["side"], limit["quantity"], limit["element"]), []).append(limit["id"])
    lines = [
        f"  {side} {quantity}: {named(element, labels)}"
        for (side, quantity, element), labels in groups.items()
    ]
    return ["", "Binding limits:", *lines] if lines else []


def draw(panels: Sequence[Any], solution: Solution) -> None:
    """Draw the buses' voltages within their limits, and the branches' loadings."""
    voltages, loadings = panels
    places = range(len(solution["bus"]))
    vm, low, high = (
        [value if live else math.nan for value, live in zip(solution[key], solution["vm_pu"], strict=True)]
        for key in ("vm_pu", "vmin_pu", "vmax_pu")
    )
    edges = [place - 0.5 for place in range(len(places) + 1)]
    voltages.stairs(high, edges, baseline=low, fill=True, color="0.9", label="Allowed")
    voltages.plot(places, vm, "o", markersize=4 if len(places) < 200 else 1.5, label="Voltage")
    voltages.set(xlabel="Bus", ylabel="Voltage (pu)")
    voltages.use_sticky_edges = False
    voltages.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    name_ticks(voltages, solution["bus"])

    ends = zip(*(solution[key] for key in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")), strict=True)
    flows_mva = [max(math.hypot(*powers[:2]), math.hypot(*powers[2:])) for powers in ends]
    if any(solution["rate_mva"]):
        shares = solution["loading_percent"]
        colours = ["tab:red" if share > 99.9 else "tab:blue" for share in shares]
        loadings.bar(range(len(shares)), shares, color=colours)
        loadings.axhline(100, color="tab:red", linestyle="--", linewidth=1)
        loadings.set(ylabel="Loading (% of rating)")
    else:
        loadings.bar(range(len(flows_mva)), flows_mva)
        loadings.set(ylabel="Flow (MVA); no ratings")
    is_partly_rated = any(solution["rate_mva"]) and not all(solution["rate_mva"])
    loadings.set(xlabel="Branch; no bar without a rating" if is_partly_rated else "Branch")
    name_ticks(loadings, solution["branch"])
