"""Finds which buses a set of branches supplies, and where it closes a loop."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from sosopt.models.feeder.network import Feeder
from sosopt.models.formats.tables import named
from sosopt.solvers.errors import InputError


def grow_forest(feeder: Feeder, branches: Iterable[int]) -> tuple[list[int], list[int]]:
    """Close the given branches in turn, as Kruskal's algorithm does.

    Returns those that would close a loop, and the buses left without supply. A path from one source to
    another counts as a loop.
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
    for index in branches:
        one, other = leader(feeder.branches[index].start), leader(feeder.branches[index].end)
        group[one] = other
        if one == other:
            looping.append(index)
    supply = leader(sources[0])
    return looping, [bus for bus in range(len(group)) if leader(bus) != supply]


def unreachable_buses(feeder: Feeder) -> list[int]:
    """Return the buses that no switch positions connect to a source."""
    return grow_forest(feeder, _closable_branches(feeder))[1]


def loops_without_switch(feeder: Feeder) -> list[int]:
    """Return the branches that close a loop in which no branch can be opened."""
    always_closed = (
        index for index, branch in enumerate(feeder.branches) if branch.closed and not branch.switchable
    )
    return grow_forest(feeder, always_closed)[0]


def _closable_branches(feeder: Feeder) -> list[int]:
    """Return the branches that are closed or can be closed."""
    return [index for index, branch in enumerate(feeder.branches) if branch.closed or branch.switchable]


def why_not_radial(feeder: Feeder, closed: Sequence[bool]) -> str | None:
    """Return a phrase that names the loops and the unsupplied buses of a state, or None if it is radial."""
    looping, cut_off = grow_forest(feeder, (index for index, is_closed in enumerate(closed) if is_closed))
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
    """Return the feeder's switch positions, with as few changes as make them radial."""
    usable = _closable_branches(feeder)
    usable.sort(key=lambda index: (feeder.branches[index].switchable, not feeder.branches[index].closed))
    closed = set(usable) - set(grow_forest(feeder, usable)[0])
    return [index in closed for index in range(len(feeder.branches))]


def named_buses(feeder: Feeder, indices: Sequence[int]) -> str:
    """Return a phrase such as "buses 3, 4" for a message, given the buses' indices."""
    return named("bus", [feeder.buses[index].label for index in indices])


def named_branches(feeder: Feeder, indices: Sequence[int]) -> str:
    """Return a phrase such as "branch 7" for a message, given the branches' indices."""
    return named("branch", [feeder.branches[index].label for index in indices])
