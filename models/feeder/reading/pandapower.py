"""Converts a pandapower net to a feeder's tables. What the feeder model lacks is refused."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from typing import Any

from sosopt.models.feeder.options import NO_LOAD
from sosopt.models.formats.pandapower import injections
from sosopt.models.formats.pandapower.links import Groups, Link, links_of
from sosopt.models.formats.pandapower.net import Net
from sosopt.models.formats.pandapower.transformers import Circuit
from sosopt.models.formats.tables import CaseTables, Label, named

_ONLY_OPF = "which only opf models"
_SHUNTS = {
    "line": f"line charging or conductance, {_ONLY_OPF}; to do without, set c_nf_per_km and g_us_per_km to 0",
    "trafo": f"iron losses or magnetising, {_ONLY_OPF}; to do without, set pfe_kw and i0_percent to 0",
    "impedance": f"a shunt admittance, {_ONLY_OPF}; to do without, set gf_pu, bf_pu, gt_pu and bt_pu to 0",
}


def feeder_tables(name: str, net: Net) -> CaseTables:
    """Return the tables of buses and branches, referred to one voltage level, that a net stands for."""
    injections.refuse_unmodelled(net)
    links, sources = links_of(net), _source_voltages(net)
    buses = _buses(net, sources)
    base_kv = _base_kv(net, links)
    branches, fused = [], Groups()
    for link, is_switchable in list(_kept_links(net, links, fused)):
        circuit = link.circuit() if link.is_closed or is_switchable else Circuit(0j)
        start = _start_bus(link, circuit, sources, fused)
        buses.setdefault(start, {"bus": start, "p_kw": 0.0, "q_kvar": 0.0})
        if circuit.z.real < 0:
            link.element.fault(f"a negative resistance, {_ONLY_OPF}")
        most_mva = _most_mva(link, circuit) if link.is_closed or is_switchable else math.inf
        branches.append(
            {
                "branch": link.element.label,
                "from_bus": start,
                "to_bus": link.buses[1].label,
                "r_ohm": circuit.z.real * base_kv**2,
                "x_ohm": circuit.z.imag * base_kv**2,
                "closed": link.is_closed,
                "switchable": is_switchable,
                "imax_a": 1e3 * most_mva / (math.sqrt(3) * base_kv) if most_mva < math.inf else None,
            }
        )
    net.raise_faults()
    tables = {
        "buses": net.case_table("buses", list(buses.values()), ["bus"]),
        "branches": net.case_table("branches", branches, ["branch", "from_bus", "to_bus", "r_ohm", "x_ohm"]),
    }
    settings = {"base_kv": base_kv, "source_buses": list(sources), "source_pu": list(sources.values())}
    settings[NO_LOAD] = {label: vm_pu for label, vm_pu in sources.items() if isinstance(label, str)}
    return CaseTables(name, tables, settings, net.source, remarks=net.remark_texts())


def _source_voltages(net: Net) -> dict[Label, float]:
    """Return the voltage in pu of each bus with an external grid or a slack generator."""
    voltages: dict[Label, float] = {}
    for source, bus in injections.sources_of(net):
        vm_pu = source.positive("vm_pu")
        if abs(voltages.setdefault(bus.label, vm_pu) - vm_pu) > 1e-8:
            source.fault("vm_pu differs from that of another source at the same bus")
        if source.number("va_degree", 0.0):
            net.settings.remark("Angles count from each source, and without phase shifts.")
    return voltages


def _buses(net: Net, sources: dict[Label, float]) -> dict[Label, dict[str, Any]]:
    """Return a table row for each bus in service, with the sums of its loads and of its static generators."""
    columns = ("p_kw", "q_kvar", "generation_kw", "generation_kvar")
    in_service = [bus for bus in net.elements("bus") if bus.in_service]
    buses: dict[Label, dict[str, Any]] = {
        bus.label: {"bus": bus.label, **dict.fromkeys(columns, 0.0)} for bus in in_service
    }
    for element, bus in net.running(*injections.WITH_POWER):
        (p, q), sign = (columns[2:], -1) if element.kind.endswith("sgen") else (columns[:2], 1)
        power_kva = sign * 1e3 * injections.drawn_mva(element)
        buses[bus.label][p] += power_kva.real
        buses[bus.label][q] += power_kva.imag
    if cut_off := list(injections.unsupplied_loads(net, lambda bus: bus.in_service)):
        labels = list(dict.fromkeys(bus.label for bus, _ in cut_off))
        net.settings.remark(
            f"{1e3 * sum(p_mw for _, p_mw in cut_off):,.6g} kW of load at {named('bus', labels)}, out of "
            "service, goes unserved; the results do not include it."
        )
    for element, bus in net.running(*injections.WITH_SHUNT):
        if abs(injections.shunt_mva(element, bus)) > 0:
            element.fault(
                f"a constant impedance, {_ONLY_OPF}; a load or an sgen can stand for its power at 1 pu"
            )
    for element, bus in net.running("gen", "xward"):
        if element.kind == "xward" or bus.label not in sources:
            element.fault(f"a held voltage, {_ONLY_OPF}; an sgen with its power can stand for it")
    if any(bus.limit("min_vm_pu", -1) > 0 or bus.limit("max_vm_pu", 1) < 2 for bus in in_service):
        net.settings.remark("The net's limits on voltages are not used; vmin and vmax hold.")
    limited = (("min_p_mw", -1), ("max_p_mw", 1), ("min_q_mvar", -1), ("max_q_mvar", 1))
    for element, _ in net.running("ext_grid", "gen"):
        if any(math.isfinite(element.limit(column, side)) for column, side in limited):
            element.remark("the limits on power are not used.")
    return buses


def _base_kv(net: Net, links: list[Link]) -> float:
    """Return the rated voltage of most lines. All else is in per unit, so only currents depend on it."""
    lines = [link.buses[0] for link in links if link.element.kind == "line"]
    levels_kv = [bus.positive("vn_kv") for bus in lines or net.elements("bus")]
    base_kv = statistics.mode(levels_kv or [math.nan])
    if len(set(levels_kv)) > 1:
        net.settings.remark(f"Currents are referred to {base_kv:g} kV.")
    return base_kv


def _kept_links(net: Net, links: list[Link], fused: Groups) -> Iterator[tuple[Link, bool]]:
    """Yield the links that become branches, and whether each can be switched.

    Closed couplers go into `fused`.
    """
    lines = [link for link in links if link.element.kind == "line"]
    has_switches = any(line.has_switch for line in lines)
    if not has_switches:
        net.settings.remark(
            "No line has a switch, so each counts as switchable, and as open if out of service."
        )
    for link in links:
        element, is_line = link.element, link.element.kind == "line"
        has_buses = all(bus.in_service for bus in link.buses)
        is_switchable = is_line and has_buses and (not has_switches or (link.has_switch and link.in_service))
        if link.live_ends or is_switchable:
            circuit = link.circuit()
            if abs(circuit.y_start) + abs(circuit.y_end) > 0:
                element.fault(_SHUNTS[element.kind])
        if not has_buses or (link.fuses and not fused.join(link)):
            continue
        if link.buses[0] is link.buses[1]:
            element.fault("both its ends are at one bus")
        elif is_line and not (link.is_closed or is_switchable):
            element.remark("out of service, and so never closed.")
        elif not is_line and not link.is_closed and (link.open_ends or element.kind == "switch"):
            element.remark("stays open, since only lines are switched.")
        if is_line or link.is_closed:
            yield link, is_switchable


def _start_bus(link: Link, circuit: Circuit, sources: dict[Label, float], fused: Groups) -> Label:
    """Return the bus at which a link's branch starts.

    A transformer off its nominal ratio starts at a new source, which has its no-load voltage.
    """
    trafo, bus = link.element, link.buses[0].index
    if circuit.shift_deg:
        trafo.net.settings.remark("Angles count from each source, and without phase shifts.")
    if not abs(circuit.ratio - 1) > 1e-12:
        return bus
    held = [
        vm_pu
        for at, vm_pu in sources.items()
        if isinstance(at, int) and fused.leader(at) == fused.leader(bus)
    ]
    if not held:
        trafo.fault(
            f"a ratio other than that of its buses' vn_kv, {_ONLY_OPF} unless the hv_bus is a source; "
            "set the tap to neutral, or put an ext_grid at the lv_bus in its place"
        )
        return bus
    sources[trafo.label] = held[0] / circuit.ratio
    trafo.remark("the voltage at no load stands as a source bus, named after the transformer.")
    return trafo.label


def _most_mva(link: Link, circuit: Circuit) -> float:
    """Return the greatest current in a link's series impedance, as the power that it means at 1 pu."""
    element = link.element
    if element.kind != "trafo":
        return link.rate_mva(100.0) if element.kind == "line" else math.inf
    hv, lv = (
        element.positive(f"vn_{side}_kv") / bus.positive("vn_kv")
        for side, bus in zip(("hv", "lv"), link.buses, strict=True)
    )
    return link.rate_mva() / max(hv / circuit.ratio, lv)
