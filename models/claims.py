"""A solution that somebody claims, and what an audit finds wrong with it."""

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
    """An audit's outcome: the claimed point's objective, the limits that it breaks, and its solution."""

    objective: float | None  # None if the decisions stand for no state, as after a voltage collapse
    violations: list[Violation]
    solution: dict[str, Any] | None
    rounding: str = ""  # how far the numbers count as rounded, in words
    objective_range: Callable[[], tuple[float, float]] | None = None  # over rounded and missing numbers
    not_checked: Sequence[str] = ()
    options: Mapping[str, Any] | None = None  # if the solution adds to them, as by its number of units

    @property
    def max_violation(self) -> float:
        return float(max((violation.amount for violation in self.violations), default=0.0))


@runtime_checkable
class Auditable(Protocol):
    """A problem whose solutions `check` can audit."""

    def claim_table(self, solution: Mapping[str, Any]) -> Any:
        """Return a solution's decisions as rows, or as anything else that makes a data frame."""

    def audit(
        self, tables: CaseTables, claim: Table, options: Mapping[str, Any], allows_rounding: bool
    ) -> Findings:
        """Measure a claimed solution on the case. `allows_rounding` excuses what its last digits explain."""


def is_numeral(text: str) -> bool:
    """Return whether a cell is meant as a number, and not as a name. `Row.number` says if it is valid."""
    return re.fullmatch(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", text) is not None


def printed(text: str) -> decimal.Decimal:
    """Return a number with the digits that were printed, less floating-point noise such as 0.1 + 0.2 has."""
    number = decimal.Decimal(text)
    return decimal.Decimal(f"{float(number):.15g}") if len(number.as_tuple().digits) > 15 else number


def half_last_digit(rows: Iterable[Row], column: str) -> float:
    """Return how far a column's numbers may have been rounded.

    The number with the most decimals decides, since trailing zeros are often left out.
    """
    places = (int(printed(row.cells[column]).as_tuple().exponent) for row in rows if row.has(column))
    return 0.5 * 10.0 ** min([0, *places])


def half_last_digits(texts: Sequence[str]) -> list[float]:
    """Return how far each number may have been rounded, to fixed decimals or to fixed significant digits."""
    numbers = [printed(text) for text in texts]
    finest = min([0, *(int(number.as_tuple().exponent) for number in numbers)])
    longest = max((len(number.as_tuple().digits) for number in numbers), default=0)
    places = (max(finest, number.adjusted() + 1 - longest) if number else finest for number in numbers)
    return [0.5 * 10.0 ** min(place, 0) for place in places]
