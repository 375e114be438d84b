"""The checked, frozen data of one period's dispatch."""

from __future__ import annotations

from dataclasses import dataclass

from sosopt.models.dispatch.losses import Losses
from sosopt.models.units.curves import Unit


@dataclass(frozen=True)
class DispatchCase:
    units: tuple[Unit, ...]
    demand_mw: float
    losses: Losses | None = None
