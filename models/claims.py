"""Somebody's solution, and what an audit finds wrong with it."""

from __future__ import annotations

import decimal
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from sosopt.models.formats.tables import CaseTables, Row, Table

NEGLIGIBLE_VIOLATION = 1e-9
"""A limit that is broken by no more is kept exactly, but for floating point. Bounds hold for such points."""


class Violation(NamedTuple):
    text: str  # in the field's words
    amount: float  # in the model's units
    is_rounding: bool = False  # the rounding of the printed digits explains it
    is_discrete: bool = False  # such as a loop, which no tolerance excuses


class Findings(NamedTuple):
    objective: float | None  # None if the decisions stand for no state, as after a voltage collapse
    violations: list[Violation]
    solution: dict[str, Any] | None
    rounding: str = ""  # how far the numbers count as rounded, in words
    objective_range: Callable[[], tuple[float, float]] | None = None  # over that, and over what is left out
    not_checked: Sequence[str] = ()
    options: Mapping[str, Any] | None = None  # if the solution adds to them, as by its number of units

    @property
    def max_violation(self) -> float:
        return float(max((violation.amount for violation in self.violations), default=0.0))


@runtime_checkable
class Auditable(Protocol):
    def claim_table(self, solution: Mapping[str, Any]) -> Any:
        """The decisions in a `solution`, as rows or as something else that a data frame can be made from."""

    def audit(
        self, tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool
    ) -> Findings: ...


def is_numeral(text: str) -> bool:
    """Whether a cell is meant as a number, and not as a name. `Row.number` says if it is a good one."""
    return re.fullmatch(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", text) is not None


def printed(text: str) -> decimal.Decimal:
    """A number with its digits, but for the noise of floating point in 0.30000000000000004."""
    number = decimal.Decimal(text)
    return decimal.Decimal(f"{float(number):.15g}") if len(number.as_tuple().digits) > 15 else number


def half_last_digit(rows: Iterable[Row], column: str) -> float:
    """How far a column's numbers may be rounded. The finest counts, as last zeros are often left out."""
    places = (int(printed(row.cells[column]).as_tuple().exponent) for row in rows if row.has(column))
    return 0.5 * 10.0 ** min([0, *places])


def half_last_digits(texts: Sequence[str]) -> list[float]:
    """Likewise for each number, in a table that may have fixed decimals or fixed significant digits."""
    numbers = [printed(text) for text in texts]
    finest = min([0, *(int(number.as_tuple().exponent) for number in numbers)])
    longest = max((len(number.as_tuple().digits) for number in numbers), default=0)
    places = (max(finest, number.adjusted() + 1 - longest) if number else finest for number in numbers)
    return [0.5 * 10.0 ** min(place, 0) for place in places]
