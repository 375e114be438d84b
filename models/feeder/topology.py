"""Which buses a set of branches supplies, and where it closes a loop."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from sosopt.models.feeder.network import Feeder
from sosopt.models.formats.tables import named
from sosopt.solvers.errors import InputError


def grow_forest(feeder: Feeder, branches: Iterable[int]) -> tuple[list[int], list[int]]:
    """Close branches in turn. Returns those that would close a loop, and the buses left without supply.

    A path from one source to another counts as a loop.
    """
    sources = feeder.sources
    group = list(range(len(feeder.buses)))
    for source in sources:
        group[source] = sources[0]

    def leader(bus: int) -> int:
        while group[bus] != bus:
            group[bus] = group[group[bus]]
            bus = group[bus]
        return bus

    looping = []
    for place in branches:
        one, other = leader(feeder.branches[place].start), leader(feeder.branches[place].end)
        group[one] = other
        if one == other:
            looping.append(place)
    supply = leader(sources[0])
    return looping, [bus for bus in range(len(group)) if leader(bus) != supply]


def unreachable_buses(feeder: Feeder) -> list[int]:
    """The buses that no switch position supplies."""
    return grow_forest(feeder, _usable(feeder))[1]


def loops_without_switch(feeder: Feeder) -> list[int]:
    """Return the branches that close a loop in which no branch can be opened."""
    always_closed = (
        place for place, branch in enumerate(feeder.branches) if branch.closed and not branch.switchable
    )
    return grow_forest(feeder, always_closed)[0]


def _usable(feeder: Feeder) -> list[int]:
    return [place for place, branch in enumerate(feeder.branches) if branch.closed or branch.switchable]


def why_not_radial(feeder: Feeder, closed: Sequence[bool]) -> str | None:
    looping, cut_off = grow_forest(feeder, (place for place, is_closed in enumerate(closed) if is_closed))
    reasons = []
    if looping:
        reasons.append(f"a loop is closed by {named_branches(feeder, looping)}")
    if cut_off:
        reasons.append(f"no source reaches {named_buses(feeder, cut_off)}")
    return ", and ".join(reasons) or None


def refuse_unless_radial(feeder: Feeder, closed: Sequence[bool]) -> None:
    if reason := why_not_radial(feeder, closed):
        raise InputError(f"the feeder is not radial: {reason}")


def nearest_radial_state(feeder: Feeder) -> list[bool]:
    """The case's switch positions, with as few changes as make them radial."""
    usable = _usable(feeder)
    usable.sort(key=lambda place: (feeder.branches[place].switchable, not feeder.branches[place].closed))
    closed = set(usable) - set(grow_forest(feeder, usable)[0])
    return [place in closed for place in range(len(feeder.branches))]


def named_buses(feeder: Feeder, places: Sequence[int]) -> str:
    return named("bus", [feeder.buses[place].label for place in places])


def named_branches(feeder: Feeder, places: Sequence[int]) -> str:
    return named("branch", [feeder.branches[place].label for place in places])
