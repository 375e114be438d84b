"""Turns a pandapower net into the tables of an optimal power flow."""

from __future__ import annotations

import math
import statistics

from sosopt.models.formats.matpower.columns import ISOLATED, REFERENCE
from sosopt.models.formats.pandapower import injections
from sosopt.models.formats.pandapower.costs import CONSUMERS, Cells, add_costs
from sosopt.models.formats.pandapower.links import Groups, Link, links_of
from sosopt.models.formats.pandapower.net import Element, Net
from sosopt.models.formats.pandapower.transformers import Circuit, stated_angle_deg
from sosopt.models.formats.tables import CaseTables, Label
from sosopt.models.opf.reading.tables import HIGHEST_PU, lowest_voltage
from sosopt.models.opf.reading.unserved import CUT_OFF_LOAD, unserved_text

_DISPATCHABLE = ("ext_grid", "gen", "sgen", *CONSUMERS)
_LEAST_IMPEDANCE_PU = 1e-7


def opf_tables(name: str, net: Net) -> CaseTables:
    """Return a net as tables. Raises InputError, with all the faults, if it cannot be modelled."""
    injections.refuse_unmodelled(net)
    links = links_of(net)
    grid = _Grid(net, links)
    grid.add_generators()
    grid.add_fixed_powers()
    grid.check_voltage_ranges()
    grid.choose_base()
    for link in links:
        grid.add_branch(link)
    for xward, bus in grid.supplied("xward"):
        grid.add_source_of_xward(xward, bus)
    points = add_costs(net, grid.generators)
    settings: Cells = {"base_mva": grid.base_mva}
    if cut_off_mw := grid.cut_off_load_mw():
        # Beside the tables and not in them, since saved studies know a case by its tables.
        settings[CUT_OFF_LOAD] = cut_off_mw
        net.settings.remark(unserved_text(cut_off_mw))
    net.raise_faults()
    tables = {
        "buses": net.case_table("buses", list(grid.buses.values()), ["bus"]),
        "branches": net.case_table("branches", grid.branches, ["branch", "from_bus", "to_bus", "r", "x"]),
        "generators": net.case_table("generators", list(grid.generators.values()), ["generator"]),
    }
    tables |= {"cost_points": net.case_table("cost_points", points, [])} if points else {}
    return CaseTables(name, tables, settings, net.source, remarks=net.remark_texts())


def _is_controllable(element: Element) -> bool:
    return element.kind in _DISPATCHABLE and element.flag("controllable", element.kind == "gen")


class _Grid:
    """Gathers the rows of the tables of buses, branches and generators from a net."""

    def __init__(self, net: Net, links: list[Link]) -> None:
        self._net, self.base_mva = net, math.nan
        self._fused, self._islands = Groups(), Groups()
        for link in links:
            if link.is_closed:
                self._islands.join(link)
            if link.fuses:
                self._fused.join(link)
        self._references = self._find_references()
        self.buses: dict[Label, Cells] = {}
        self.branches: list[Cells] = []
        self.generators: dict[Element, Cells] = {}
        for bus in net.elements("bus"):
            self._read_bus(bus)
        for source, bus in self._references.values():
            self._bus_row(bus).update(type=REFERENCE, va=stated_angle_deg(source, "va_degree"))

    def _find_references(self) -> dict[int, tuple[Element, Element]]:
        """Return the reference of each island: the source whose bus comes first, with that bus."""
        places = {bus: place for place, bus in enumerate(self._net.elements("bus"))}
        found: dict[int, tuple[Element, Element]] = {}
        for source, bus in sorted(injections.sources_of(self._net), key=lambda pair: places[pair[1]]):
            if found.setdefault(self._islands.leader(bus.index), (source, bus))[1] is not bus:
                source.remark("as in runopp, the angle is free, since an earlier source is the reference.")
        return found

    def _is_supplied(self, bus: Element) -> bool:
        return self._islands.leader(bus.index) in self._references

    def supplied(self, *kinds: str) -> list[tuple[Element, Element]]:
        """Return the elements of these kinds that are in service and supplied, with their buses."""
        return [(element, bus) for element, bus in self._net.running(*kinds) if self._is_supplied(bus)]

    def _bus_row(self, bus: Element) -> Cells:
        """Return a bus's row, which it shares with all buses that closed switches join it to."""
        return self.buses[self._fused.leader(bus.index)]

    def _add_bus_row(self, label: Label, base_kv: float, vmin: float = 0.0, vmax: float = HIGHEST_PU) -> None:
        powers = dict.fromkeys(("pd", "qd", "gs", "bs"), 0.0)
        self.buses[label] = {
            "bus": label,
            "type": 1,
            **powers,
            "vmin": vmin,
            "vmax": vmax,
            "base_kv": base_kv,
        }

    def _read_bus(self, bus: Element) -> None:
        """Add a bus of the net, or merge it into the bus that closed switches join it to."""
        if (leader := self._fused.leader(bus.index)) not in self.buses:
            self._add_bus_row(leader, bus.positive("vn_kv"))
        if leader != bus.index:
            bus.remark("joined by closed switches to a bus of lower index, and reported as that bus.")
            if abs(bus.positive("vn_kv") - self._net.table("bus")[leader].positive("vn_kv")) > 0:
                bus.fault("a closed switch joins it to a bus with another vn_kv")
        if self._is_supplied(bus):
            self._narrow_voltage_range(bus, bus)
            return
        self._bus_row(bus)["type"] = ISOLATED
        if bus.in_service and self._references:
            bus.remark("no source reaches there, so as in pandapower all that stands there is left out.")

    def _narrow_voltage_range(self, bus: Element, limiting: Element) -> None:
        """Narrow a bus's voltage range to the limits that an element states."""
        row = self._bus_row(bus)
        row["vmin"] = max(row["vmin"], limiting.limit("min_vm_pu", -1))
        row["vmax"] = min(row["vmax"], limiting.limit("max_vm_pu", 1))

    def check_voltage_ranges(self) -> None:
        for bus in self._net.elements("bus"):
            if (row := self._bus_row(bus))["vmin"] > row["vmax"] or row["vmax"] <= 0:
                bus.fault("min_vm_pu and max_vm_pu, with those of what is joined to it, leave no voltage")

    def add_generators(self) -> None:
        """Add a generator for each ext_grid, gen and controllable element, and hold the fixed voltages."""
        held: dict[Label, float] = {}
        for element in self._net.elements(*_DISPATCHABLE):
            holds_voltage = element.kind in ("ext_grid", "gen")
            if not ((holds_voltage or _is_controllable(element)) and (bus := element.other("bus"))):
                continue
            label = self._bus_row(bus)["bus"]
            is_on = element.in_service and self._is_supplied(bus)
            limits = (
                _output_limits(element) if is_on else dict.fromkeys(("pmin", "pmax", "qmin", "qmax"), 0.0)
            )
            self.generators[element] = {
                "generator": element.label,
                "bus": label,
                **limits,
                "in_service": is_on,
            }
            if is_on and element.kind == "gen":
                self._narrow_voltage_range(bus, element)
            if is_on and not _is_controllable(element):
                vm_pu = element.positive("vm_pu")
                if abs(held.setdefault(label, vm_pu) - vm_pu) > 1e-8:
                    element.fault("vm_pu differs from that of another element which holds the same bus")
                if vm_pu > HIGHEST_PU:
                    element.fault(f"vm_pu is above {HIGHEST_PU:g}")
        for label, vm_pu in held.items():  # a set point overrides the bus's limits, as in runopp
            self.buses[label].update(vmin=vm_pu, vmax=vm_pu)

    def add_fixed_powers(self) -> None:
        """Add the elements that are not controllable to the loads and shunts of their buses."""
        for element, bus in self.supplied(*injections.WITH_POWER):
            if _is_controllable(element):
                injections.refuse_voltage_dependence(element)
                continue
            power, row = injections.drawn_mva(element), self._bus_row(bus)
            row.update(pd=row["pd"] + power.real, qd=row["qd"] + power.imag)
            if element.kind == "sgen" and any(
                element.number(column) < element.limit(f"min_{column}", -1)
                or element.number(column) > element.limit(f"max_{column}", 1)
                for column in ("p_mw", "q_mvar")
            ):
                element.remark("the set point is outside the limits, and is taken as runpp takes it.")
        for element, bus in self.supplied(*injections.WITH_SHUNT):
            self._add_shunt(self._bus_row(bus), injections.shunt_mva(element, bus).conjugate())

    def cut_off_load_mw(self) -> dict[Label, float]:
        """Return the load at each bus that no source reaches."""
        load_mw = dict.fromkeys(self.buses, 0.0)
        for bus, p_mw in injections.unsupplied_loads(self._net, self._is_supplied):
            load_mw[self._bus_row(bus)["bus"]] += p_mw
        return {label: p_mw for label, p_mw in load_mw.items() if p_mw}

    @staticmethod
    def _add_shunt(row: Cells, y: complex) -> None:
        row.update(gs=row["gs"] + y.real, bs=row["bs"] + y.imag)

    def choose_base(self) -> None:
        """Take the net's base, or a power of ten near its typical load if the two are far apart.

        pandapower's default of 1 MVA does not hurt a power flow, but spoils the bound of a large net.
        """
        self.base_mva = self._net.settings.positive("sn_mva")
        sizes_mva = [math.hypot(row["pd"], row["qd"]) for row in self.buses.values()]
        typical_mva = statistics.fmean([size for size in sizes_mva if size > 1e-6] or [self.base_mva])
        if self.base_mva < typical_mva / 2 or self.base_mva > typical_mva * 1000:
            self.base_mva = 10.0 ** math.ceil(math.log10(typical_mva))
            self._net.settings.remark(f"Per-unit values are on {self.base_mva:g} MVA, which suits the loads.")

    def add_branch(self, link: Link) -> None:
        """Add a link as a branch. One that is open at one end and still draws a current gets a bus there."""
        element, ends = link.element, [self._bus_row(bus) for bus in link.buses]
        live = [end for end in link.live_ends if self._is_supplied(link.buses[end])]
        circuit = link.circuit() if live else Circuit(0j)
        is_looped = ends[0] is ends[1] and len(live) != 1
        if link.fuses or (element.kind == "switch" and not live):
            return
        if is_looped:
            if live and circuit._replace(z=0j) != Circuit(0j):
                element.fault(
                    "both its ends are at one bus, or at buses that switches join; take it out of service"
                )
            return
        if len(live) == 1 and (circuit.y_start or circuit.y_end):
            ends[1 - live[0]] = self._open_end(link, circuit, 1 - live[0])
        elif len(live) < 2:
            if ends[0] is not ends[1]:
                labels = {"branch": element.label, "from_bus": ends[0]["bus"], "to_bus": ends[1]["bus"]}
                self.branches.append(labels | {"r": 0.0, "x": 0.0, "in_service": False})
            return
        self._add_circuit(element, ends, circuit, link.rate_mva())

    def _open_end(self, link: Link, circuit: Circuit, end: int) -> Cells:
        """Add a bus for an end that a switch has cut off, and return its row.

        Its voltage is a fixed multiple of the other end's.
        """
        label, other = f"{link.element.kind}_{link.element.index}_end", self._bus_row(link.buses[1 - end])
        divisor = max(abs(1 + circuit.z * (circuit.y_end if end else circuit.y_start)), 1e-9)
        gain = (1 / circuit.ratio if end else circuit.ratio) / divisor
        # These never bind. They exclude a short circuit, in which the end's power is 0 as well.
        vmin, vmax = (
            0.99 * gain * lowest_voltage(other["vmin"], other["vmax"]),
            min(1.01 * gain * other["vmax"], HIGHEST_PU),
        )
        self._add_bus_row(label, link.buses[end].positive("vn_kv"), vmin, vmax)
        return self.buses[label]

    def _add_circuit(self, element: Element, ends: list[Cells], circuit: Circuit, rate_mva: float) -> None:
        """Add a branch's row. If its ends' shunts differ, the difference goes to their buses."""
        z, y = circuit.z * self.base_mva, circuit.y_start + circuit.y_end
        if abs(z) < _LEAST_IMPEDANCE_PU:
            element.fault(
                f"the impedance is below {_LEAST_IMPEDANCE_PU:g} pu; raise it, or join the buses by a switch"
            )
        if abs(excess := circuit.y_start - y / 2) > 1e-12 * abs(y):
            self._add_shunt(ends[0], excess / circuit.ratio**2)
            self._add_shunt(ends[1], -excess)
            element.remark(
                "the ends' shunts differ; flows, loss and rating count their mean, and buses the rest."
            )
        self.branches.append(
            {
                "branch": element.label,
                "from_bus": ends[0]["bus"],
                "to_bus": ends[1]["bus"],
                "r": z.real,
                "x": z.imag,
                "g": y.real / self.base_mva,
                "b": y.imag / self.base_mva,
                "rate_a": 0.0 if rate_mva == math.inf else rate_mva,
                "limits_current": True,
                "ratio": circuit.ratio,
                "angle": circuit.shift_deg,
                "in_service": True,
            }
        )

    def add_source_of_xward(self, xward: Element, bus: Element) -> None:
        """Add an extended ward's source: a held voltage behind an impedance, with no active power."""
        label, vm_pu, base_kv = xward.label, xward.positive("vm_pu"), bus.positive("vn_kv")
        self._add_bus_row(label, base_kv, vm_pu, vm_pu)
        z = complex(xward.number("r_ohm"), xward.number("x_ohm")) / base_kv**2
        self._add_circuit(xward, [self._bus_row(bus), self.buses[label]], Circuit(z), math.inf)
        limits = {"pmin": 0.0, "pmax": 0.0, "qmin": -math.inf, "qmax": math.inf}
        self.generators[xward] = {"generator": label, "bus": label, **limits, "in_service": True}


def _output_limits(element: Element) -> Cells:
    """Return the element's P and Q limits, with generation positive."""
    injections.refuse_capability_curve(element)
    limits = {}
    for power, column in (("p", "p_mw"), ("q", "q_mvar")):
        low, high = element.limit(f"min_{column}", -1), element.limit(f"max_{column}", 1)
        if power == "p" and element.kind == "gen" and not _is_controllable(element):
            low = high = element.number("p_mw") * element.number("scaling", 1.0)
            if element.number("scaling", 1.0) != 1:
                element.remark("p_mw is scaled as in runpp, which runopp does not do.")
        if low > high:
            element.fault(f"min_{column} is above max_{column}")
        limits[f"{power}min"], limits[f"{power}max"] = (
            (-high, -low) if element.kind in CONSUMERS else (low, high)
        )
    return limits
