"""Somebody's solution, and what an audit finds wrong with it."""

from __future__ import annotations

import decimal
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

from sosopt.models.tables import CaseTables, Row, Table


class Violation(NamedTuple):
    text: str  # in the field's words
    amount: float  # in the model's units
    is_rounding: bool = False  # the rounding of the printed digits explains it


class Findings(NamedTuple):
    objective: float | None  # None if the decisions stand for no state, as after a voltage collapse
    violations: list[Violation]
    solution: dict[str, Any] | None


@runtime_checkable
class Auditable(Protocol):
    def claim_table(self, solution: Mapping[str, Any]) -> Any:
        """The decisions in a `solution`, as something that a data frame can be made from."""

    def audit(
        self, tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool
    ) -> Findings: ...


def half_last_digit(rows: Iterable[Row], column: str) -> float:
    """How far a column's numbers may be rounded. The finest counts, as last zeros are often left out."""
    texts = (
        row.cells[column].replace(",", ".").replace("\N{MINUS SIGN}", "-") for row in rows if row.has(column)
    )
    places = (int(decimal.Decimal(text).as_tuple().exponent) for text in texts)
    return 0.5 * 10.0 ** min([0, *places])
