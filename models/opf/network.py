"""A transmission network as arrays, in per unit and radians. They hold only what is in service."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from sosopt.models.formats.tables import Label
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers

KINDS = ("tap", "shunt", "tcsc", "tcps")
TAP, SHUNT, TCSC, TCPS = range(4)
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
    island: Integers


class Branches(NamedTuple):
    row: Integers
    start: Integers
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


class Curves(NamedTuple):
    """Of outputs in per unit. The outputs are every generator's P, and then every generator's Q."""

    polynomial: Floats  # by output and degree
    line_output: Integers  # a piecewise linear cost is the highest of its output's lines
    line_slope: Floats
    line_intercept: Floats
    valve_amp: Floats  # by generator
    valve_freq: Floats
    valve_origin: Floats
    emission: (
        Floats  # by generator: the constant, linear and square terms, and an exponential's size and rate
    )


class Controls(NamedTuple):
    kind: Integers
    place: Integers  # a branch, or for a shunt a bus
    low: Floats
    high: Floats
    step: Floats  # 0 if it is continuous
    is_candidate: Flags  # for a new device; without one its setting is 0


class Labels(NamedTuple):
    """Of every row of the tables, in service or not."""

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
        """Each one's kind, and its branch or bus."""
        buses, branches = self.bus_labels, self.branch_labels
        pairs = zip(self.controls.kind.tolist(), self.controls.place.tolist(), strict=True)
        return [(KINDS[kind], (buses if kind == SHUNT else branches)[place]) for kind, place in pairs]


def setting_units(base_mva: float) -> tuple[float, ...]:
    """By kind: a setting of 1 in the units of the tables, which are a ratio, Mvar, per unit and degrees."""
    return 1.0, base_mva, 1.0, 57.29577951308232


def only(arrays: Arrays, chosen: Any) -> Arrays:
    return type(arrays)(*(array[chosen] for array in arrays))
