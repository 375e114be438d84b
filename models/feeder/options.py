"""The options that feeder problems share: fixed generation, and limits."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from sosopt.models.feeder.network import WIDEST_PU, Feeder, Limits
from sosopt.models.feeder.topology import named_buses
from sosopt.models.formats.tables import CaseTables, as_label
from sosopt.models.problem import Option
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import checked_flag, checked_number

NO_LOAD = "no_load_pu"  # a setting of imported nets: the sources that stand for tapped transformers
GENERATION = Option("dg", str, "Fixed generation at a bus. Repeatable.", "BUS:KW[:KVAR]", repeatable=True)
LIMITS = (
    Option("vmin", float, "Lowest voltage. Default: 0.9, and 0.95 for dg.", "PU"),
    Option("vmax", float, "Highest voltage. Default: 1.05.", "PU"),
    Option("soft_limits", bool, "Allow broken limits, at 1000 kW a per unit."),
)


def checked_limits(vmin: Any, vmax: Any, soft_limits: Any) -> Limits:
    """Return the options `vmin`, `vmax` and `soft_limits` as limits, or raise InputError."""
    least, most = WIDEST_PU
    vmin_pu = checked_number("vmin", vmin, least=least, most=most)
    vmax_pu = checked_number("vmax", vmax, least=least, most=most)
    if vmin_pu > vmax_pu:
        raise InputError(f"vmin: {vmin_pu:g} is above vmax, {vmax_pu:g}")
    return Limits(vmin_pu, vmax_pu, checked_flag("soft_limits", soft_limits))


def refuse_limits_on_no_load_voltages(tables: CaseTables, limits: Limits) -> None:
    """Raise InputError if the limits exclude a source that stands for a tapped transformer.

    Such a source is no real bus, so a limit that it breaks would make a sound feeder infeasible.
    """
    for label, vm_pu in tables.settings.get(NO_LOAD, {}).items():
        if not limits.vmin_pu <= vm_pu <= limits.vmax_pu:
            raise InputError(
                f"{tables.name}, {label}: gives {vm_pu:.6g} pu at no load, which vmin and vmax must include; "
                "widen them, or put an ext_grid at the lv_bus in the transformer's place"
            )


def why_sources_break_limits(feeder: Feeder, limits: Limits) -> str | None:
    """Return a sentence that names the sources outside the hard voltage limits, or None if there is none."""
    low_pu, high_pu = limits.hard_range_pu
    volts = {bus: feeder.buses[bus].source_pu or 0.0 for bus in feeder.sources}
    excesses = {bus: max(low_pu - vm_pu, vm_pu - high_pu) for bus, vm_pu in volts.items()}
    if not (outside := [bus for bus, excess in excesses.items() if excess > 0]):
        return None
    worst = max(outside, key=excesses.__getitem__)
    side = "below --vmin" if volts[worst] < low_pu else "above --vmax"
    amount = "" if limits.soft else f", which is {excesses[worst]:.4g} pu {side}"
    return (
        f"The source at {named_buses(feeder, outside)} is outside {low_pu:g} to {high_pu:g} pu: "
        f"{named_buses(feeder, [worst])} is held at {volts[worst]:g} pu{amount}."
    )


def with_generation(feeder: Feeder, dg: Any) -> Feeder:
    """Return the feeder with the fixed generation of the option `dg` added.

    That may be texts as on the command line, tuples (bus, kW[, kvar]), or {bus: kW or (kW, kvar)}.
    """
    buses = {bus.label: bus for bus in feeder.buses}
    if isinstance(dg, Mapping):
        dg = [(name, *(power if isinstance(power, list | tuple) else [power])) for name, power in dg.items()]
    elif not isinstance(dg, list | tuple):
        dg = [] if dg is None else [dg]
    for unit in dg:
        name, *powers = _split_generation(unit, buses)
        bus = buses.get(as_label(name))
        if bus is None:
            raise InputError(f"dg: the case has no bus {name!r}")
        p_kw = checked_number(f"dg, bus {name}, kW", powers[0], least=0.0)
        q_kvar = checked_number(f"dg, bus {name}, kvar", powers[1]) if powers[1:] else 0.0
        buses[bus.label] = bus._replace(
            generation_kw=bus.generation_kw + p_kw, generation_kvar=bus.generation_kvar + q_kvar
        )
    return dataclasses.replace(feeder, buses=tuple(buses.values()))


def _split_generation(unit: Any, buses: Mapping[Any, Any]) -> list[Any]:
    """Split one entry of the option `dg` into its bus, its kW and, if it is given, its kvar."""
    if isinstance(unit, list | tuple) and len(unit) in (2, 3):
        return list(unit)
    if isinstance(unit, Mapping) and {"bus", "p_kw"} <= set(unit):
        return [unit["bus"], unit["p_kw"], unit.get("q_kvar", 0.0)]
    readings = []
    # A bus's name may hold colons too.
    for numbers_given in (2, 1):
        name, *powers = str(unit).rsplit(":", numbers_given)
        try:
            readings += [[name, *map(float, powers)]] if len(powers) == numbers_given else []
        except ValueError:
            continue
    if not readings:
        raise InputError(f"dg: {unit!r} is not of the form BUS:KW or BUS:KW:KVAR, such as 14:779.8")
    known = [reading for reading in readings if as_label(reading[0]) in buses]
    if len(known) > 1:
        raise InputError(f"dg: {unit!r} may mean bus {known[0][0]!r} or bus {known[1][0]!r}; add its kvar")
    return (known or readings)[0]
