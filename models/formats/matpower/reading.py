"""Reads a case file: its matrices, and the arithmetic that converts them. Other statements are refused."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.formats.matpower import columns
from sosopt.models.formats.matpower.expressions import NAME, evaluate, read_matrix, selection
from sosopt.models.formats.matpower.statements import TEXT, Statement, Unreadable, statements_of
from sosopt.models.formats.tables import Table
from sosopt.solvers.errors import InputError
from sosopt.solvers.numerics.arrays import Floats

_ASSIGNMENT = re.compile(rf"(?P<name>{NAME})\s*(?P<part>\([^=]*\))?\s*=(?!=)\s*(?P<value>.*)", re.DOTALL)
_FUNCTION = re.compile(r"function\s*(?:\[\s*(\w+)\s*\]|\s(\w+))\s*=\s*[\w.-]+\s*(?:\(\s*\))?")
_INDEX_NAMES = re.compile(r"\[(?P<names>[\w\s,~]*)\]\s*=\s*(?P<function>idx_\w+)\s*(?:\(\s*\))?")
_TEXTS = re.compile(rf"\{{(?:{TEXT}|[\s\d.eE+,;-])*+\}}")
_DESCRIPTIVE = re.compile(r"version|baseMVA|areas|gentype|genfuel|.*(name|coord|label|geo)s?")
_MEANINGS = {"dcline": "DC lines", "dclinecost": "the costs of DC lines"}


class Verbatim(NamedTuple):
    """A text or a cell array, as the file has it."""

    source: str


@dataclass(frozen=True)
class CaseFile:
    """The fields of a MATPOWER case, after the file's own statements have been applied."""

    source: str
    fields: dict[str, Any]  # matrices, and Verbatim
    lines: dict[str, list[int]]  # of each matrix's rows

    @property
    def base_mva(self) -> float:
        return self.fields["baseMVA"].item()

    @property
    def bus_places(self) -> dict[Any, int]:
        """Each bus's row in mpc.bus, by its number."""
        return {label: place for place, label in enumerate(self.column("bus", "BUS_I").tolist())}

    def column(self, field: str, name: str) -> Floats:
        """Return a matrix's column by MATPOWER's name for it, or zeros if the file has no such column."""
        matrix, place = self.fields[field], columns.PLACES[name]
        return matrix[:, place] if place < matrix.shape[1] else np.zeros(len(matrix))

    def table(self, field: str, contents: dict[str, Any], rows: Any = slice(None)) -> Table:
        """Return columns as a table of text, whose faults then point at the lines of a matrix."""
        cells = zip(
            *(map(_cell, np.asarray(column, object)[rows]) for column in contents.values()), strict=True
        )
        lines = np.array(self.lines[field], int)[rows].tolist()
        return Table(
            f"{self.source}, mpc.{field}",
            [(0, list(contents)), *zip(lines, cells, strict=True)],
            row_word="line",
        )

    def unread_fields(self, read: Collection[str]) -> Iterator[str]:
        """Yield a remark for each field that is not read and could change the problem."""
        for field in dict.fromkeys(name.partition(".")[0] for name in self.fields):
            is_empty = getattr(self.fields.get(field), "size", 1) == 0
            if not (field in read or is_empty or _DESCRIPTIVE.fullmatch(field)):
                meaning = f" ({_MEANINGS[field]})" if field in _MEANINGS else ""
                yield f"mpc.{field}{meaning} is not modelled, and is left out."


def _cell(value: Any) -> str:
    """Return a value as the text of a table's cell."""
    if value is None:
        return ""
    return value if isinstance(value, str) else repr(float(value)).removesuffix(".0")


def read_case_file(source: str, text: str) -> CaseFile:
    """Return the case in the text of a .m file. Raises InputError, with the line, for what it cannot read."""
    script, statement = _Script(), Statement(1, "")
    try:
        for statement in statements_of(text):
            script.apply(statement)
        if script.skipped:
            raise Unreadable("the block is never closed", script.skipped[0])
    except (Unreadable, RecursionError) as fault:
        reason = str(fault) if isinstance(fault, Unreadable) else "it is nested too deeply"
        line = fault.line if isinstance(fault, Unreadable) else None
        if line is None:
            shown = " ".join(statement.text.split())
            reason = (
                f"cannot read {shown[:70] + '...' * (len(shown) > 70)!r}: {reason}. The file is not run, and "
                "only plain arithmetic is applied; MATPOWER's savecase writes a file that needs none"
            )
        raise InputError(f"{source}, line {line or statement.line}: {reason}") from None
    prefix = script.struct + "."
    fields, lines = (
        {name.removeprefix(prefix): value for name, value in known.items() if name.startswith(prefix)}
        for known in (script.names, script.lines)
    )
    _check_fields(source, fields, lines)
    return CaseFile(source, fields, lines)


class _Script:
    """The variables of a case file, as its statements are applied one by one."""

    def __init__(self) -> None:
        self.struct = "mpc"
        self.names: dict[str, Any] = {}
        self.lines: dict[str, list[int]] = {}
        self.skipped: list[int] = []  # the first lines of the blocks that are being skipped
        self._has_ended = False

    def apply(self, statement: Statement) -> None:
        """Apply one statement, or raise Unreadable if it is of a kind that the reader does not take."""
        text = statement.text
        if self.skipped:
            self._skip(statement)
        elif self._is_false_condition(text):
            self.skipped.append(statement.line)
        elif text in ("end", "endfunction", "return"):
            self._has_ended = True
        elif self._has_ended:
            raise Unreadable("it follows the end of the function")
        elif not self.names and (header := _FUNCTION.fullmatch(text)):
            self.struct = header[1] or header[2]
        elif text == "define_constants":
            self.names |= columns.CONSTANTS
        elif (call := _INDEX_NAMES.fullmatch(text)) and call["function"] in columns.INDEX_FUNCTIONS:
            returned = map(columns.CONSTANTS.get, columns.INDEX_FUNCTIONS[call["function"]])
            self.names.update(zip(call["names"].replace(",", " ").split(), returned, strict=False))
        elif assignment := _ASSIGNMENT.fullmatch(text):
            name, part, value = assignment.groups()
            if name == self.struct:
                raise Unreadable("it replaces the whole case")
            if part:
                self._assign_part(name, part, value)
            else:
                self._assign(name, value, statement.line + len(re.findall("[\r\n]", text[: -len(value)])))
        elif re.match(r"function\s*\[", text):
            raise Unreadable("that is version 1 of the case format, and version 2 is needed")
        else:
            raise Unreadable("it is no assignment")

    def _is_false_condition(self, text: str) -> bool:
        """Return whether a statement is an `if` whose condition is 0."""
        condition = re.fullmatch(r"if\b(.*)", text)
        return condition is not None and evaluate(condition[1], self.names).tolist() == [[0]]

    def _skip(self, statement: Statement) -> None:
        """Pass over a statement in a block that a flag switches off, and follow the nesting of blocks."""
        word = re.split(r"\W", statement.text, maxsplit=1)[0]
        if word in ("if", "for", "parfor", "while", "switch", "try"):
            self.skipped.append(statement.line)
        elif word in ("end", "endif", "endfor", "endwhile"):
            self.skipped.pop()
        elif word in ("else", "elseif") and len(self.skipped) == 1:
            raise Unreadable("it is no assignment")

    def _assign(self, name: str, value: str, line: int) -> None:
        """Apply `name = value`, and note the line of each of its rows."""
        if re.fullmatch(TEXT, value) or _TEXTS.fullmatch(value):
            self.names[name] = Verbatim(value.replace("\r", " "))
        elif re.fullmatch(r"\[[^][]*\]", value):
            self.names[name], self.lines[name] = read_matrix(value[1:-1], self.names, line)
        else:
            self.names[name] = evaluate(value, self.names)
            self.lines[name] = [line] * len(self.names[name])

    def _assign_part(self, name: str, part: str, text: str) -> None:
        """Apply `name(rows, columns) = text`."""
        matrix = self.names.get(name)
        if not isinstance(matrix, np.ndarray):
            raise Unreadable(f"{name} is not a matrix")
        picked, value = selection(part, matrix, self.names), evaluate(text, self.names)
        if value.size != 1 and value.shape != matrix[picked].shape:
            raise Unreadable("its two sides differ in shape")
        matrix[picked] = value


def _check_fields(source: str, fields: dict[str, Any], lines: dict[str, list[int]]) -> None:
    """Raise InputError unless the case is of version 2, and has its matrices with all their columns."""
    version = fields.get("version", Verbatim("2"))
    stated = version.source.strip("'\"") if isinstance(version, Verbatim) else version.tolist()
    if stated not in ("2", [[2]]):
        raise InputError(f"{source}: mpc.version is not '2', the version of the case format that is read")
    for field in ("baseMVA", "bus", "gen", "branch"):
        if not isinstance(fields.get(field), np.ndarray) or not (fields[field].size or field == "branch"):
            raise InputError(f"{source}: has no numbers in mpc.{field}, which a MATPOWER case needs")
    if fields["baseMVA"].size != 1 or not 0 < fields["baseMVA"].item() < 1e9:
        raise InputError(f"{source}, line {lines['baseMVA'][0]}: mpc.baseMVA must be one number above 0")
    for field, width in columns.LEAST_WIDTHS.items():
        matrix = fields.get(field, np.zeros(0))
        if not isinstance(matrix, np.ndarray):
            raise InputError(f"{source}: mpc.{field} must be a matrix of numbers")
        if field == "branch" and matrix.size and matrix.shape[1] == width + 1:
            width += 2  # ANGMIN needs ANGMAX
        if matrix.size and matrix.shape[1] < width:
            raise InputError(
                f"{source}, line {lines[field][0]}: mpc.{field} needs {width} columns, not {matrix.shape[1]}"
            )
        for row, place in np.argwhere(np.isnan(matrix))[:1]:
            raise InputError(f"{source}, line {lines[field][row]}: column {place + 1} of mpc.{field} is NaN")
