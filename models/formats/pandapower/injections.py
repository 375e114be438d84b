"""The elements at one bus, as fixed powers and shunts, and the refusal of those that are not modelled."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from sosopt.models.formats.pandapower.net import Element, Net
from sosopt.models.formats.pandapower.transformers import characteristic

WITH_POWER = ("load", "sgen", "storage", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen")
WITH_SHUNT = ("shunt", "ward", "xward")
_MODELLED = (*WITH_POWER, *WITH_SHUNT, "bus", "line", "trafo", "impedance", "switch", "ext_grid", "gen")
_CURES = {
    "trafo3w": "three-winding transformers are not modelled; replace each by three trafos around a new bus",
    "dcline": "DC lines are not modelled; replace each by a load and an sgen",
}


def refuse_unmodelled(net: Net) -> None:
    """Record a fault for each element in service, and each power flow option, that is not modelled.

    Any table that names a bus counts, so that the elements of a later pandapower are not overlooked.
    """
    for element in net.elements(*(kind for kind in net.tables if kind not in _MODELLED)):
        names_a_bus = any("bus" in column.split("_") for column in element.fields)
        if element.kind == "controller" and element.in_service:
            element.remark("not run; taps and set points are taken as they stand.")
        elif names_a_bus and element.flag("in_service", True):
            element.fault(
                _CURES.get(element.kind, "this kind of element is not modelled; take it out of service")
            )
    for option in ("consider_line_temperature", "tdpf"):
        if net.options.flag(option, False):
            net.options.fault(
                f"{option} is not modelled; put the warm resistances into r_ohm_per_km, and unset it"
            )


def drawn_mva(element: Element) -> complex:
    """Return the constant power P + jQ that an element takes, which is negative for generation."""
    sign, kind = -1 if element.kind.endswith("sgen") else 1, element.kind
    if kind.endswith("ward"):
        return complex(element.number("ps_mw"), element.number("qs_mvar"))
    if kind == "motor":
        rated_mw, loading_percent = element.number("pn_mech_mw"), element.number("loading_percent")
        p_mw = rated_mw * loading_percent / element.positive("efficiency_percent")
        if (cos_phi := element.positive("cos_phi")) > 1:
            element.fault("cos_phi is above 1")
        p_mw *= element.number("scaling", 1.0)
        return complex(p_mw, abs(p_mw) * math.sqrt(abs(cos_phi**-2 - 1)))
    if kind.startswith("asymmetric"):
        phases = [
            complex(element.number(f"p_{phase}_mw"), element.number(f"q_{phase}_mvar")) for phase in "abc"
        ]
        if any(abs(power - phases[0]) > 1e-12 for power in phases):
            element.fault("unbalanced phases are not modelled; give each phase a third of the total")
        return sign * sum(phases) * element.number("scaling", 1.0)
    refuse_voltage_dependence(element)
    powers = (_set_point(element, "p", "p_mw"), _set_point(element, "q", "q_mvar"))
    return sign * complex(*powers) * element.number("scaling", 1.0)


def unsupplied_loads(net: Net, is_supplied: Callable[[Element], bool]) -> Iterator[tuple[Element, float]]:
    """Yield the bus and the set point in MW of each consumer in service whose bus is not supplied."""
    unread = Net(net.source, {}, {}, {})  # takes their faults, since they are no part of the problem
    for element in net.elements(*(kind for kind in WITH_POWER if not kind.endswith("sgen"))):
        if element.in_service and (bus := element.other("bus")) and not is_supplied(bus):
            p_mw = drawn_mva(Element(unread, element.kind, element.index, element.fields)).real
            if p_mw > 0:
                yield bus, p_mw


def _set_point(element: Element, power: str, column: str) -> float:
    """Return an element's P or Q. An sgen's is clipped to its limits if the net's options say so."""
    value = element.number(column)
    if element.kind == "sgen" and element.net.options.flag(f"enforce_{power}_lims", False):
        if power == "q":
            refuse_capability_curve(element)
        return min(max(value, element.limit(f"min_{column}", -1)), element.limit(f"max_{column}", 1))
    return value


def refuse_voltage_dependence(element: Element) -> None:
    """Record a fault if a load has a share of constant impedance or constant current."""
    shares = [column for column in element.fields if column.startswith(("const_z_", "const_i_"))]
    depends = any(abs(element.number(column, 0.0)) > 0 for column in shares)
    if depends and element.net.options.flag("voltage_depend_loads", True):
        element.fault("voltage-dependent loads are not modelled; set their const_z and const_i columns to 0")


def refuse_capability_curve(element: Element) -> None:
    """Record a fault if an element's Q limits come from a capability curve."""
    if element.flag("reactive_capability_curve", False):
        element.fault(
            "reactive_capability_curve is not read; set it to False, and give min_q_mvar and max_q_mvar"
        )


def shunt_mva(element: Element, bus: Element) -> complex:
    """Return the power P + jQ that a shunt or a ward's impedance takes at 1 pu of its bus."""
    if element.kind.endswith("ward"):
        return complex(element.number("pz_mw"), element.number("qz_mvar"))
    tabled = element.flag("step_dependency_table", False)
    data, steps = (characteristic(element, "step"), 1.0) if tabled else (element, element.number("step", 1.0))
    bus_kv = bus.positive("vn_kv")
    at_rated_voltage = complex(data.number("p_mw"), data.number("q_mvar")) * steps
    return at_rated_voltage * (bus_kv / element.positive("vn_kv", bus_kv)) ** 2


def sources_of(net: Net) -> list[tuple[Element, Element]]:
    """Return the external grids and the slack generators in service, with their buses."""
    found = [
        (element, bus)
        for element, bus in net.running("ext_grid", "gen")
        if element.kind == "ext_grid" or element.flag("slack", False)
    ]
    if not found:
        net.settings.fault("has no source; it needs an ext_grid, or a gen with slack=True, in service")
    return found
