"""A net's elements, whose fields are checked as they are read, with the faults and remarks found."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sosopt.models.formats.tables import Faults, Label, Table, named

RAN_WITHOUT_ANGLES = "ran_without_angles"  # among a net's settings
_LARGEST, _SMALLEST = 1e12, 1e-12
Fields = Mapping[str, Any]  # None where a value is missing


class Element:
    """A row of one of a net's tables. A bad field is recorded in the net, and raises nothing."""

    def __init__(self, net: Net, kind: str, index: int, fields: Fields) -> None:
        self.net, self.kind, self.index, self.fields = net, kind, index, fields

    @property
    def label(self) -> Label:
        """The element's name in a case: the index of a bus or a line, and otherwise as in trafo_3."""
        return self.index if self.kind in ("bus", "line") else f"{self.kind}_{self.index}"

    @property
    def in_service(self) -> bool:
        return self.flag("in_service")

    def fault(self, problem: str) -> None:
        """Record a fault. Elements of one kind with the same fault share a message."""
        self.net.faults.setdefault((self.kind, problem), {})[self.index] = None

    def remark(self, text: str) -> None:
        """Record something that the user should be told about how the element was read."""
        self.net.remarks.setdefault((self.kind, text), {})[self.index] = None

    def has(self, column: str) -> bool:
        return self.fields.get(column) is not None

    def text(self, column: str) -> str:
        return str(self.fields[column]) if self.has(column) else ""

    def flag(self, column: str, default: bool | None = None) -> bool:
        """Return a truth value, or False after a fault."""
        value = self.fields[column] if self.has(column) else default
        if isinstance(value, int | float) and value in (0, 1):
            return bool(value)
        self.fault(f"{column} must be True or False")
        return False

    def number(self, column: str, default: float | None = None) -> float:
        """Return a finite number, or NaN after a fault, so that no later comparison adds another fault."""
        if default is not None and not self.has(column):
            return default
        if not is_number(self.fields.get(column)):
            self.fault(f"{column} must be a number of at most {_LARGEST:g}")
            return math.nan
        return float(self.fields[column])

    def positive(self, column: str, default: float | None = None) -> float:
        """Return a number above 0, or NaN after a fault."""
        if (value := self.number(column, default)) < _SMALLEST:
            self.fault(f"{column} must be above 0")
            return math.nan
        return value

    def limit(self, column: str, side: int) -> float:
        """Return an upper (`side` 1) or lower (-1) limit, which is infinite where there is none."""
        value = self.fields.get(column)
        # pandapower itself writes 1e9 for no limit.
        if isinstance(value, int | float) and side * value >= 1e9:
            return side * math.inf
        return self.number(column, side * math.inf)

    def other(self, column: str, kind: str = "bus") -> Element | None:
        """Return the element of this kind whose index a field holds, or None after a fault."""
        value = self.fields.get(column)
        found = self.net.table(kind).get(value) if isinstance(value, int | float) else None  # type: ignore[arg-type]
        if found is None:
            self.fault(f"{column} names no {kind} of the net")
        return found


class Net:
    """A pandapower net as plain records, which collects faults and remarks as they are read."""

    def __init__(
        self, source: str, tables: Mapping[str, Mapping[int, Fields]], settings: Fields, options: Fields
    ) -> None:
        self.source = source
        self.name = settings["name"] if isinstance(settings.get("name"), str) else ""
        self.tables = {
            kind: {index: Element(self, kind, index, fields) for index, fields in rows.items()}
            for kind, rows in tables.items()
        }
        self.settings = Element(self, "net", 0, settings)
        self.options = Element(self, "user_pf_options", 0, options)
        # By kind and text, the indices as an ordered set.
        self.faults: dict[tuple[str, str], dict[int, None]] = {}
        self.remarks: dict[tuple[str, str], dict[int, None]] = {}

    def table(self, kind: str) -> Mapping[int, Element]:
        """Return the elements of a kind by index, or none if the net has no such table."""
        return self.tables.get(kind, {})

    def elements(self, *kinds: str) -> list[Element]:
        return [element for kind in kinds for element in self.table(kind).values()]

    def running(self, *kinds: str) -> list[tuple[Element, Element]]:
        """Return the elements of these kinds that are in service at a bus in service, with their buses."""
        pairs = ((element, element.other("bus")) for element in self.elements(*kinds) if element.in_service)
        return [(element, bus) for element, bus in pairs if bus and bus.in_service]

    def raise_faults(self) -> None:
        """Raise one InputError that lists the faults, if there are any."""
        faults = Faults()
        for (kind, problem), indices in self.faults.items():
            faults.add(f"{self.source}, {self._names(kind, indices)}: {problem}")
        faults.raise_any()

    def remark_texts(self) -> list[str]:
        return [
            text if kind == "net" else f"{self._names(kind, indices).capitalize()}: {text}"
            for (kind, text), indices in self.remarks.items()
        ]

    def case_table(self, name: str, rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> Table:
        """Return records as a table of a case, with the columns named and any other that a record has."""
        header = list(dict.fromkeys([*columns, *(column for row in rows for column in row)]))
        cells = [[_cell(row.get(column)) for column in header] for row in rows]
        return Table(f"{self.source}, as {name}", list(enumerate([header, *cells])))

    def _names(self, kind: str, indices: Mapping[int, None]) -> str:
        """Return how a message names these elements, as in "lines 3, 4"."""
        return named(kind, list(indices)) if kind in self.tables else kind


def plain(value: Any) -> Any:
    """Return a value without NumPy's types, or their wrapper in JSON, and with None for NaN."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        value = value.get("_object")
        value = {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value
    value = value.tolist() if hasattr(value, "tolist") else value
    return None if isinstance(value, float) and math.isnan(value) else value


def is_number(value: Any) -> bool:
    """Return whether a value is a number of a sane size, and no truth value."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= _LARGEST


def _cell(value: Any) -> str:
    """Return a value as the text of a table's cell."""
    if isinstance(value, float):
        return repr(value + 0.0)
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
