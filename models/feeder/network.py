"""A balanced feeder with constant-power loads, and the limits that it is run within."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

from sosopt.models.formats.tables import Label

BASE_KVA = 1000.0  # so that a power in per unit is also in MW or Mvar
PENALTY_KW_PER_PU = 1000.0
LIMIT_MARGIN = 1e-9  # a limit that is broken by less holds, so that rounding excludes nothing
LEAST_MARGIN = 0.01  # the least stability margin, if that index is used; see flow/indices.py
WIDEST_PU = (0.5, 1.5)
"""No voltage limit lies outside these, and soft limits may not be broken beyond them."""


class Bus(NamedTuple):
    """A bus with its constant-power load and its fixed generation."""

    label: Label
    p_kw: float
    q_kvar: float
    generation_kw: float = 0.0
    generation_kvar: float = 0.0
    source_pu: float | None = None  # the voltage, if the bus is a source

    @property
    def net_load_pu(self) -> complex:
        """Return the load less the fixed generation, as P + jQ in per unit."""
        return complex(self.p_kw - self.generation_kw, self.q_kvar - self.generation_kvar) / BASE_KVA


class Branch(NamedTuple):
    """A series impedance between two buses, with its switch position and its current rating."""

    label: Label
    start: int  # indices in Feeder.buses
    end: int
    r_ohm: float
    x_ohm: float
    closed: bool = True
    switchable: bool = True
    imax_a: float = math.inf


@dataclass(frozen=True)
class Feeder:
    """A distribution network at one line-to-line voltage. It may be meshed, with some branches open."""

    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    base_kv: float

    @property
    def base_ohm(self) -> float:
        return self.base_kv**2 * 1000 / BASE_KVA

    @property
    def base_a(self) -> float:
        return BASE_KVA / (math.sqrt(3) * self.base_kv)

    @property
    def load_mva(self) -> float:
        """Return the sum of the magnitudes of the buses' net loads."""
        return sum(abs(bus.net_load_pu) for bus in self.buses)

    @property
    def sources(self) -> list[int]:
        """Return the indices of the buses whose voltage is held."""
        return [index for index, bus in enumerate(self.buses) if bus.source_pu is not None]

    @functools.cached_property
    def radial(self) -> Feeder:
        """Return the feeder without its open branches."""
        return Feeder(self.buses, tuple(branch for branch in self.branches if branch.closed), self.base_kv)


class Limits(NamedTuple):
    """The allowed range of all bus voltages, and whether that and the ratings may be broken at a price."""

    vmin_pu: float
    vmax_pu: float
    soft: bool = False
    """Whether the worst excess of each kind is charged at PENALTY_KW_PER_PU, and not forbidden."""

    @property
    def hard_range_pu(self) -> tuple[float, float]:
        """Return the range that no voltage may leave, which under soft limits is the widest one."""
        return WIDEST_PU if self.soft else (self.vmin_pu, self.vmax_pu)
