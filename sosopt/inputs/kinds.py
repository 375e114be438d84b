"""Recognises a case that was given to the wrong problem, and names the problems that read it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from sosopt.models.formats.tables import Table
from sosopt.models.formats.tables.header import find_header
from sosopt.models.formats.tables.spellings import Vocabulary
from sosopt.models.problem import Problem
from sosopt.solvers.errors import InputError

_MARKER_SETTINGS = ("demand_mw", "source_buses")


class _Kind(NamedTuple):
    """A kind of case, the commands that read it, and how it is recognised."""

    description: str
    commands: tuple[str, ...]
    tables: set[str]  # a case of this kind has all of these,
    markers: set[str]  # and one of these as a table, a setting or an option
    hint: str = ""  # ends the message for a case that has the tables and no marker


_NETWORK = {"buses", "branches"}
_KINDS = (
    _Kind("units with a demand", ("eld",), {"units"}, {"demand", "demand_mw"}, ", or give --demand"),
    _Kind("units with customers' bids", ("bbded",), {"units"}, {"bids"}, ", or give --bids a file"),
    _Kind("a distribution feeder", ("reconfig", "dg", "contingency"), _NETWORK, {"source_buses"}),
    _Kind("a transmission network", ("opf",), _NETWORK, {"generators"}),
    _Kind("generating units", ("eld", "bbded"), {"units"}, {"units"}),
)


def refuse_other_kind(
    where: object, problem: Problem, names: Iterable[str], setting_keys: Callable[[], Iterable[str]] = tuple
) -> None:
    """Raise an error if the case lacks what the problem needs, and has what another one needs.

    `names` are those of its tables and of the options given. Its settings are read only if they matter.
    """
    present = {"bids" if name.startswith("bids_") else name for name in names}

    def fits(kind: _Kind, also: Iterable[str] = ()) -> bool:
        return kind.tables <= present and not kind.markers.isdisjoint([*present, *also])

    own = next((kind for kind in _KINDS if problem.name in kind.commands), None)
    others = [kind for kind in _KINDS if problem.name not in kind.commands and fits(kind, _MARKER_SETTINGS)]
    if own is None or fits(own) or not others:
        return
    vocabulary = Vocabulary(_MARKER_SETTINGS, {})
    present |= {heading.column for key in setting_keys() if (heading := vocabulary.heading(key))}
    if not fits(own) and (other := next(filter(fits, others), None)):
        commands = " or ".join(filter(None, [", ".join(other.commands[:-1]), other.commands[-1]]))
        hint = own.hint if own.tables <= present else ""
        raise InputError(
            f"{where}: is a case of another kind: it holds {other.description}, and not {own.description}; "
            f"use it with {commands}{hint}"
        )


def names_by_header(table: Table) -> list[str]:
    """Return ["units"] for a table that has the columns of units, and otherwise nothing."""
    header = find_header(table, Vocabulary(["unit", "pmin", "pmax", "bus"], {}))
    columns = {heading.column for heading in header.headings if heading}
    return ["units"] if columns == {"unit", "pmin", "pmax"} else []
