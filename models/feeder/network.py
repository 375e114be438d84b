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
LEAST_MARGIN = 0.01  # from collapse, where the stability index counts; see indices.py
WIDEST_PU = (0.5, 1.5)
"""No voltage limit lies outside these, and soft limits may not be broken beyond them."""


class Bus(NamedTuple):
    label: Label
    p_kw: float
    q_kvar: float
    generation_kw: float = 0.0
    generation_kvar: float = 0.0
    source_pu: float | None = None  # the voltage, if the bus is a source

    @property
    def net_load_pu(self) -> complex:
        return complex(self.p_kw - self.generation_kw, self.q_kvar - self.generation_kvar) / BASE_KVA


class Branch(NamedTuple):
    label: Label
    start: int  # places in Feeder.buses
    end: int
    r_ohm: float
    x_ohm: float
    closed: bool = True
    switchable: bool = True
    imax_a: float = math.inf


@dataclass(frozen=True)
class Feeder:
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
        return [place for place, bus in enumerate(self.buses) if bus.source_pu is not None]

    @functools.cached_property
    def radial(self) -> Feeder:
        """Without its open branches."""
        return Feeder(self.buses, tuple(branch for branch in self.branches if branch.closed), self.base_kv)


class Limits(NamedTuple):
    vmin_pu: float
    vmax_pu: float
    soft: bool = False
    """Whether the worst excess of each kind is charged at PENALTY_KW_PER_PU, and not forbidden."""

    @property
    def hard_range_pu(self) -> tuple[float, float]:
        return WIDEST_PU if self.soft else (self.vmin_pu, self.vmax_pu)
