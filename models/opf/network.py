"""A transmission network as arrays, in per unit and radians. They hold only what is in service."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sosopt.models.formats.tables import Label
from sosopt.models.units.arrays import Curves
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers

KINDS = ("tap", "shunt", "tcsc", "tcps")
TAP, SHUNT, TCSC, TCPS = range(4)
SETTING_UNITS = ("", "Mvar", "pu", "degrees")  # by kind, in tables and reports
POWERS = ("p", "q")  # a generator's two outputs, as tables and the Pyomo model name them
Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


class Buses(NamedTuple):
    row: Integers  # in its table, from 0
    pd: Floats
    qd: Floats
    gs: Floats
    bs: Floats
    vmin: Floats
    vmax: Floats
    va: Floats  # held at a reference
    is_reference: Flags
    island: Integers  # the number of its connected part


class Branches(NamedTuple):
    row: Integers
    start: Integers  # the from bus
    end: Integers
    r: Floats
    x: Floats
    b: Floats
    rate: Floats  # infinite without a limit
    ratio: Floats
    shift: Floats  # delays the from side, as in MATPOWER
    angle_low: Floats
    angle_high: Floats
    g: Floats  # like b, half at each end
    limits_current: Floats  # 1 if the rate holds at 1 pu and grows with the voltage, and otherwise 0


class Generators(NamedTuple):
    row: Integers
    bus: Integers
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats


class Capabilities(NamedTuple):
    """Limits on q - slope * p: capability curves and fixed power factors."""

    generator: Integers
    slope: Floats
    low: Floats
    high: Floats


class Controls(NamedTuple):
    """The taps, shunts and FACTS devices that may be set, and the candidates for new devices."""

    kind: Integers  # a place in KINDS
    place: Integers  # a branch, or for a shunt a bus
    low: Floats
    high: Floats
    step: Floats  # 0 if it is continuous
    is_candidate: Flags  # for a new device; without one its setting is 0

    def step_positions(self, setting: Floats) -> Floats:
        """Return how many steps each stepped control stands above its lower end, without rounding."""
        stepped = np.flatnonzero(self.step)
        return (setting - self.low)[stepped] / self.step[stepped]


class Labels(NamedTuple):
    """The user's names for every row of the tables, in service or not."""

    bus: list[Label]
    branch: list[Label]
    generator: list[Label]
    branch_ends: list[tuple[Label, Label]]
    generator_bus: list[Label]


@dataclass(frozen=True)
class Network:
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    capabilities: Capabilities
    curves: Curves
    controls: Controls
    labels: Labels
    base_kv: list[float]  # by row; 0 if it is not known
    without_cost: list[Label]  # generators in service
    has_emission: bool

    @property
    def bus_labels(self) -> list[Label]:
        return [self.labels.bus[row] for row in self.buses.row.tolist()]

    @property
    def branch_labels(self) -> list[Label]:
        return [self.labels.branch[row] for row in self.branches.row.tolist()]

    @property
    def generator_labels(self) -> list[Label]:
        return [self.labels.generator[row] for row in self.generators.row.tolist()]

    @property
    def control_names(self) -> list[tuple[str, Label]]:
        """Each control's kind, and the label of its branch or bus."""
        buses, branches = self.bus_labels, self.branch_labels
        pairs = zip(self.controls.kind.tolist(), self.controls.place.tolist(), strict=True)
        return [(KINDS[kind], (buses if kind == SHUNT else branches)[place]) for kind, place in pairs]


def setting_scales(base_mva: float) -> tuple[float, ...]:
    """Return, for each kind of control, the factor from the model's unit to that in SETTING_UNITS."""
    return 1.0, base_mva, 1.0, math.degrees(1)


def only(arrays: Arrays, chosen: Any) -> Arrays:
    """Return a table of arrays with only the chosen rows."""
    return type(arrays)(*(array[chosen] for array in arrays))
