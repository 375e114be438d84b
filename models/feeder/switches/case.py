"""A reconfiguration case: checked, frozen data with the user's options applied."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sosopt.models.feeder.network import Feeder, Limits
from sosopt.models.feeder.options import checked_limits, refuse_limits_on_no_load_voltages, with_generation
from sosopt.models.feeder.reading.tables import read_feeder, without_dead_buses
from sosopt.models.feeder.topology import grow_forest, named_branches
from sosopt.models.formats.tables import CaseTables
from sosopt.solvers.errors import InputError


@dataclass(frozen=True)
class ReconfigCase:
    feeder: Feeder
    limits: Limits
    initially_closed: tuple[bool, ...]
    """As the tables have it. A user's edit of the model may hold a branch of `feeder` otherwise."""


def read_case(
    tables: CaseTables, *, dg: Any = None, vmin: float = 0.9, vmax: float = 1.05, soft_limits: bool = False
) -> ReconfigCase:
    limits = checked_limits(vmin, vmax, soft_limits)
    refuse_limits_on_no_load_voltages(tables, limits)
    feeder = without_dead_buses(with_generation(read_feeder(tables), dg))
    if looping := loops_without_switch(feeder):
        raise InputError(
            f"no switch can open the loop, or path between sources, at {named_branches(feeder, looping)}"
        )
    return ReconfigCase(feeder, limits, tuple(branch.closed for branch in feeder.branches))


def loops_without_switch(feeder: Feeder) -> list[int]:
    held = (place for place, branch in enumerate(feeder.branches) if branch.closed and not branch.switchable)
    return grow_forest(feeder, held)[0]
