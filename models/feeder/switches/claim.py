"""Reads the switch positions that somebody claims: a list of the open branches, or a state for each."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from sosopt.models.feeder.network import Feeder
from sosopt.models.formats.tables import Faults, Label, Table, as_label
from sosopt.models.problem import Solution
from sosopt.solvers.errors import InputError

_BRANCH = r"(tie|sectionali[sz]ing)?(branch|line|switch|tie)(es|s)?(no|id|number)?|id"
_OPEN = rf"open(ed)?({_BRANCH})?|({_BRANCH})open(ed)?"
_STATE = r"after|closed|status|state|position"
_ENDS = ("from(bus)?", "to(bus)?")
_IS_CLOSED = {"closed": True, "close": True, "on": True, "open": False, "opened": False, "off": False}
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_HEADER_LINES = 20


def claim_rows(solution: Solution) -> Any:
    """Return the table of switch positions in a solution, in a form that `read_positions` reads."""
    opened = solution.get("open")
    if opened is None:
        if not any(re.fullmatch(_STATE, _normalised(str(key))) for key in solution):
            raise InputError("solution: needs the open branches, as a list under open")
        return solution
    is_list = hasattr(opened, "__iter__") and not isinstance(opened, str)
    return [["open"], *([label] for label in (opened if is_list else [opened]))]


def read_positions(feeder: Feeder, table: Table) -> tuple[dict[Label, bool], bool]:
    """Return whether each branch that a claim names is closed, and whether it lists open ones only."""
    faults, positions = Faults(), {}
    finder = _BranchFinder(feeder)
    for number, text, state in _claimed_states(table, finder):
        where = f"{table.source}, row {number}"
        found = finder.branches(text)
        if len(found) != 1:
            several = f"{text[:40]!r} may mean branch {' or '.join(map(str, found))}; give one of those"
            faults.add(f"{where}: {several if found else f'the case has no branch {text[:40]!r}'}")
        elif state is None:
            faults.add(f"{where}: branch {found[0]} is neither open nor closed")
        elif found[0] in positions:
            faults.add(f"{where}: branch {found[0]} stands twice")
        else:
            positions[found[0]] = state
    faults.raise_any()
    return positions, not any(positions.values())


class _BranchFinder:
    """Finds the branches that the texts of a claim refer to."""

    def __init__(self, feeder: Feeder) -> None:
        self._labels = {branch.label for branch in feeder.branches}
        self._between: dict[frozenset[Label], list[Label]] = {}
        for branch in feeder.branches:
            ends = frozenset(feeder.buses[bus].label for bus in (branch.start, branch.end))
            self._between.setdefault(ends, []).append(branch.label)

    def branches(self, text: str) -> list[Label]:
        """Return the branches that a text may mean: by name, as in "7" or "s7", or by buses, as in "7-8"."""
        numbered = re.fullmatch(r"(?:s|sw|switch|b|branch|l|line|t|tie)[ _]?(\d+)", text, re.IGNORECASE)
        for label in map(as_label, [text, *(numbered.groups() if numbered else ())]):
            if label in self._labels:
                return [label]
        cuts = (dash.start() for dash in re.finditer("[-\N{EN DASH}]", text))
        pairs = (frozenset(map(as_label, (text[:cut], text[cut + 1 :]))) for cut in cuts)
        return [label for pair in pairs for label in self._between.get(pair, [])]

    def split(self, cell: str) -> list[str]:
        """Split a cell that may hold a whole list, such as "7, 9 and 14" or "7-9-14", into its entries."""
        if self.branches(cell):
            return [cell]
        parts = [part for part in re.split(r"[\s,;\[\]{}]+", cell) if part and part != "and"]
        chain = re.split("[-\N{EN DASH}]", cell)
        return chain if len(parts) == 1 and len(chain) > 2 else parts


def _claimed_states(table: Table, finder: _BranchFinder) -> Iterator[tuple[int, str, bool | None]]:
    """Yield the row, the text that names a branch, and whether it is closed, for each entry of a claim.

    The last is None if the table's word for the state is unknown.
    """
    lines = list(table.lines)
    if not lines:
        raise InputError(f"{table.source}: is empty; it needs the open branches")
    for start, (_, header) in enumerate(lines[:-1][:_HEADER_LINES]):
        if not _is_header(header, lines[start + 1 :], finder):
            continue
        ids, opened, state, *ends = (_column(header, name) for name in (_BRANCH, _OPEN, _STATE, *_ENDS))
        body = [(number, [*cells, *[""] * len(header)]) for number, cells in lines[start + 1 :]]
        naming = [ids] if ids is not None else [end for end in ends if end is not None and None not in ends]
        has_flags = opened is not None and all(_flag(cells[opened]) is not None for _, cells in body)
        if naming and (state is not None or has_flags or opened is None):
            for number, cells in body:
                if state is not None:
                    is_closed = _IS_CLOSED.get(cells[state].lower(), _flag(cells[state]))
                else:
                    is_closed = opened is not None and not _flag(cells[opened])
                for text in finder.split("-".join(cells[index] for index in naming)) or [""]:
                    yield number, text, is_closed
            return
        if opened is not None:
            lines = [(number, [cells[opened]]) for number, cells in body]
            break
    yield from _listed_as_open(table.source, lines, finder)


def _listed_as_open(
    source: str, lines: Sequence[tuple[int, Sequence[str]]], finder: _BranchFinder
) -> Iterator[tuple[int, str, bool]]:
    """Yield every name in a table without a header as open, after any caption such as "Open switches:"."""
    is_caption = True
    for number, cells in lines:
        for text in (text for cell in cells for text in finder.split(cell)):
            is_caption = is_caption and not finder.branches(text) and not re.search(r"\d", text)
            if is_caption and _normalised(text) in ("closed", "close", "toopen", "toclose"):
                raise InputError(f"{source}, row {number}: list all branches that are open, and no others")
            if not is_caption:
                yield number, text, False
    if is_caption and [list(cells) for _, cells in lines] != [["open"]]:
        raise InputError(f"{source}: names no branch of the case; it needs those that are open")


def _is_header(
    cells: Sequence[str], below: Sequence[tuple[int, Sequence[str]]], finder: _BranchFinder
) -> bool:
    """Say whether a line is a header of several columns, and not a caption that was split at its space."""
    is_caption = len(below) == 1 and re.fullmatch(f"{_OPEN}|{_BRANCH}", _normalised("".join(cells)))
    has_branch = any(finder.branches(text) for cell in cells for text in finder.split(cell))
    is_too_short = any(any(row[len(cells) :]) for _, row in below)
    return sum(map(bool, cells)) > 1 and not (is_caption or has_branch or is_too_short)


def _column(header: Sequence[str], pattern: str) -> int | None:
    """Return the index of the first heading that matches a pattern, or None."""
    return next(
        (index for index, cell in enumerate(header) if re.fullmatch(pattern, _normalised(cell))), None
    )


def _normalised(text: str) -> str:
    """Return a text in lower case, with its letters and digits only."""
    return re.sub(r"[\W_]", "", text.lower())


def _flag(text: str) -> bool | None:
    """Return the truth value of a cell such as "1" or "no", or None if it has none."""
    return _FLAGS.get(str(as_label(text)).lower())
