"""A two-winding transformer at its tap position, as pandapower's power flow has it."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

from sosopt.models.formats.pandapower.net import RAN_WITHOUT_ANGLES, Element


class Circuit(NamedTuple):
    """A pi section behind an ideal transformer at its start, in per unit of 1 MVA and the buses' voltages."""

    z: complex
    y_start: complex = 0j
    y_end: complex = 0j
    ratio: float = 1.0
    shift_deg: float = 0.0


def transformer_circuit(trafo: Element, hv_bus_kv: float, lv_bus_kv: float) -> Circuit:
    """Return a transformer's circuit, from its short-circuit and no-load data and its tap positions."""
    rated_kv = {side: trafo.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
    shift_deg = stated_angle_deg(trafo, "shift_degree")
    if trafo.flag("tap_dependent_impedance", False):
        trafo.fault("tap_dependent_impedance is not read; enter the present vk_percent, and set it to False")
    tabled = trafo.flag("tap_dependency_table", False)
    data = characteristic(trafo, "tap_pos") if tabled else trafo
    for tap in ("tap", "tap2"):
        if (side := trafo.text(f"{tap}_side")) in rated_kv:
            if tabled and tap == "tap":
                factor, turn_deg = data.positive("voltage_ratio"), data.number("angle_deg")
            else:
                factor, turn_deg = _tap_change(trafo, tap)
            rated_kv[side] *= factor
            shift_deg += turn_deg if side == "hv" else -turn_deg

    sn_mva, vk, vkr = trafo.positive("sn_mva"), data.number("vk_percent"), data.number("vkr_percent")
    if abs(vkr) > abs(vk):
        trafo.fault("vkr_percent is above vk_percent")
    referred = (rated_kv["lv"] / lv_bus_kv) ** 2 / trafo.positive("parallel", 1.0)
    z = complex(vkr, math.copysign(math.sqrt(abs(vk**2 - vkr**2)), vk)) / 100 / sn_mva * referred
    iron_mw, no_load_mva = trafo.number("pfe_kw") / 1e3, trafo.number("i0_percent") / 100 * sn_mva
    y = complex(iron_mw, -math.sqrt(max(no_load_mva**2 - iron_mw**2, 0.0))) / referred
    ratio = rated_kv["hv"] / rated_kv["lv"] * lv_bus_kv / hv_bus_kv
    if not (y and z) or trafo.net.options.text("trafo_model") == "pi":
        return Circuit(z, y / 2, y / 2, ratio, shift_deg)
    # The magnetising branch lies between the two windings' impedances: a T, which becomes a pi.
    z_hv = complex(
        z.real * trafo.number("leakage_resistance_ratio_hv", 0.5),
        z.imag * trafo.number("leakage_reactance_ratio_hv", 0.5),
    )
    series = z + z_hv * (z - z_hv) * y
    share = y / series if series else 0j
    return Circuit(series, (z - z_hv) * share, z_hv * share, ratio, shift_deg)


def stated_angle_deg(element: Element, column: str) -> float:
    """Return a winding's shift or a source's angle, or 0 where `runpp` would not count it.

    The angle of a tap changer counts in any case. `runpp` turns "auto" into True or False, but then copies
    `user_pf_options` over its own options, and so goes on with the text, which counts as true.
    """
    options, angle_deg = element.net.options, element.number(column, 0.0)
    if options.text("calculate_voltage_angles") == "auto":
        if angle_deg:
            element.remark(f'{column} counts, as in runpp when user_pf_options has "auto" for the angles.')
    elif not options.flag("calculate_voltage_angles", True):
        if angle_deg:
            element.remark(f"{column} is taken as 0, since calculate_voltage_angles is False.")
        return 0.0
    elif not options.has("calculate_voltage_angles") and element.net.settings.flag(RAN_WITHOUT_ANGLES, False):
        if angle_deg:
            element.remark(
                f"{column} is taken as 0, as in the net's last runpp; to count it, call "
                "set_user_pf_options(net, calculate_voltage_angles=True)."
            )
        return 0.0
    return angle_deg


def characteristic(element: Element, position: str) -> Element:
    """Return the row of the net's table of characteristics for an element's present step or tap position."""
    kind = f"{element.kind}_characteristic_table"
    wanted = element.number("id_characteristic_table"), element.number(position)
    for row in element.net.elements(kind):
        if (row.fields.get("id_characteristic"), row.fields.get("step")) == wanted:
            return row
    element.fault(f"{kind} has no row for its id_characteristic_table and {position}")
    return Element(
        element.net, element.kind, element.index, {"voltage_ratio": 1, "angle_deg": 0, **element.fields}
    )


def _tap_change(trafo: Element, tap: str) -> tuple[float, float]:
    """Return the factor that a tap changer puts on its side's rated voltage, and its angle in degrees."""
    if f"{tap}_changer_type" in trafo.fields:
        kind = trafo.text(f"{tap}_changer_type")
    else:  # before pandapower 3
        kind = "Ideal" if trafo.flag(f"{tap}_phase_shifter", False) else "Ratio"
    if not trafo.has(f"{tap}_pos"):
        return 1.0, 0.0
    steps = trafo.number(f"{tap}_pos") - trafo.number(f"{tap}_neutral", 0.0)
    if kind not in ("Ratio", "Symmetrical", "Ideal") or not trafo.has(f"{tap}_neutral"):
        if steps:
            trafo.remark(
                f"as in runpp, {tap}_pos has no effect without {tap}_neutral and {tap}_changer_type."
            )
        return 1.0, 0.0
    share, step_deg = (trafo.number(f"{tap}_step_{unit}", 0.0) for unit in ("percent", "degree"))
    added = steps * share / 100
    if kind == "Ideal" and share and step_deg:
        trafo.fault(f"an ideal phase shifter takes {tap}_step_percent or {tap}_step_degree, not both")
    elif kind == "Ideal" and abs(added) <= 2:
        return 1.0, steps * step_deg + 2 * math.degrees(math.asin(added / 2))
    elif kind != "Ideal" and (voltage := 1 + cmath.rect(added, math.radians(step_deg))).real > 0:
        return abs(voltage), math.degrees(cmath.phase(voltage))
    elif not math.isnan(added + step_deg):
        trafo.fault(f"{tap}_pos is too far from {tap}_neutral for its step")
    return math.nan, math.nan
