"""The elements that join two buses: lines, transformers, impedances and switches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sosopt.models.formats.pandapower.net import Element, Net
from sosopt.models.formats.pandapower.transformers import Circuit, transformer_circuit

_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}


@dataclass
class Link:
    """An element between two buses, with the ends at which a switch has opened it."""

    element: Element
    buses: tuple[Element, Element]
    open_ends: set[int]  # 0 for the start, 1 for the end
    has_switch: bool = False

    @property
    def in_service(self) -> bool:
        return self.element.flag("closed" if self.element.kind == "switch" else "in_service")

    @property
    def live_ends(self) -> list[int]:
        """The ends that are connected to a bus. With only one, the link's shunts still draw a current."""
        dead = {end for end, bus in enumerate(self.buses) if not bus.in_service} - self.open_ends
        if not self.in_service or (dead and self.element.kind != "line"):
            return []
        if self.open_ends and self.element.net.options.flag("neglect_open_switch_branches", False):
            return []
        return sorted({0, 1} - dead - self.open_ends)

    @property
    def is_closed(self) -> bool:
        return len(self.live_ends) == 2

    @property
    def fuses(self) -> bool:
        """Whether the link is a closed switch without impedance, which makes one bus of two."""
        return self.element.kind == "switch" and self.is_closed and not self.element.number("z_ohm", 0.0) > 0

    def circuit(self) -> Circuit:
        """Return the link's pi circuit, as pandapower's power flow models it."""
        element, (start_kv, end_kv) = self.element, (bus.positive("vn_kv") for bus in self.buses)
        if element.kind == "trafo":
            return transformer_circuit(element, start_kv, end_kv)
        if element.kind == "impedance":
            return _impedance_circuit(element)
        if element.kind == "switch":
            direction = complex(element.net.options.number("switch_rx_ratio", 2.0), 1.0)
            return Circuit(max(element.number("z_ohm", 0.0), 0.0) * direction / abs(direction) / start_kv**2)
        length_km, parallel = element.number("length_km"), element.positive("parallel", 1.0)
        ohm_per_km = complex(element.number("r_ohm_per_km"), element.number("x_ohm_per_km"))
        charging = 2e-9 * math.pi * element.net.settings.positive("f_hz") * element.number("c_nf_per_km")
        y = complex(1e-6 * element.number("g_us_per_km", 0.0), charging) * length_km * parallel * start_kv**2
        return Circuit(ohm_per_km * length_km / parallel / start_kv**2, y / 2, y / 2)

    def rate_mva(self, default_percent: float = math.inf) -> float:
        """Return the link's current limit as the MVA that it means at 1 pu, or infinity if it has none."""
        element = self.element
        if element.kind in ("impedance", "switch"):
            return element.positive("sn_mva") if element.kind == "impedance" else math.inf
        percent = default_percent
        if element.has("max_loading_percent"):
            percent = element.limit("max_loading_percent", 1)
        if percent == math.inf:
            return math.inf
        if element.kind == "trafo":
            full_mva = element.positive("sn_mva")
        else:
            full_mva = math.sqrt(3) * self.buses[0].positive("vn_kv") * element.limit("max_i_ka", 1)
        if min(percent, full_mva) < 0:
            element.fault("its rating is negative")
        if 0 in (percent, full_mva):  # as in pandapower
            return math.inf
        return percent / 100 * full_mva * element.positive("df", 1.0) * element.positive("parallel", 1.0)


def links_of(net: Net) -> list[Link]:
    """Return all the net's links, in service or not, with the lines first and their switches applied."""
    links = {(link.element.kind, link.element.index): link for link in _between_buses(net)}
    for switch in net.elements("switch"):
        if switch.text("et") not in ("b", "l", "t", "t3"):
            switch.fault("et is none of b, l, t and t3")
        kind = {"l": "line", "t": "trafo"}.get(switch.text("et"))
        element = switch.other("element", kind) if kind else None
        if element and (link := links.get((element.kind, element.index))):
            link.has_switch = True
            if (bus := switch.other("bus")) and bus not in link.buses:
                switch.fault(f"its bus is at neither end of its {kind}")
            elif bus and not switch.flag("closed"):
                link.open_ends.add(link.buses.index(bus))
    return list(links.values())


def _between_buses(net: Net) -> Iterator[Link]:
    """Yield a link with no open end for each element whose two buses exist."""
    for element in net.elements(*_ENDS):
        if element.kind != "switch" or element.text("et") == "b":
            start, end = map(element.other, _ENDS[element.kind])
            if start and end:
                yield Link(element, (start, end), set())


def _impedance_circuit(element: Element) -> Circuit:
    """Return the circuit of an impedance element, which must be the same in both directions."""
    forth, back = (
        complex(element.number(f"r{way}_pu"), element.number(f"x{way}_pu")) for way in ("ft", "tf")
    )
    if abs(forth - back) > 1e-12 * abs(forth):
        element.fault("a direction is not modelled; give rtf_pu and xtf_pu the values of rft_pu and xft_pu")
    sn_mva = element.positive("sn_mva")
    start, end = (
        complex(element.number(f"g{side}_pu", 0.0), element.number(f"b{side}_pu", 0.0)) for side in "ft"
    )
    return Circuit(forth / sn_mva, start * sn_mva, end * sn_mva)


class Groups:
    """The sets of buses that links have joined, as a union-find structure."""

    def __init__(self) -> None:
        self._parents: dict[int, int] = {}

    def leader(self, bus: int) -> int:
        """Return the lowest index in the set of a bus, which stands for that set."""
        while (above := self._parents.get(bus, bus)) != bus:
            self._parents[bus] = self._parents.get(above, above)
            bus = above
        return bus

    def join(self, link: Link) -> bool:
        """Join the sets of a link's two buses, and return whether they were apart."""
        low, high = sorted(self.leader(bus.index) for bus in link.buses)
        self._parents[high] = low
        return low != high
