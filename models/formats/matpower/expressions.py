"""The arithmetic that case files use to convert units: numbers, names, parts of matrices, a few functions."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sosopt.models.formats.matpower.statements import CONTINUED, Unreadable
from sosopt.solvers.numerics.arrays import Floats, Integers

NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\[[^][]*\]|\.[*/^]|\S", re.ASCII)
_PLAIN_NUMBERS = re.compile(r"[\s\d.eE+-]*", re.ASCII)
_ENTRY = re.compile(r"(?:[^\s,(]|\((?:[^()]|\([^()]*\))*\)|\()+")
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_BUILT_IN = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_LONGEST_RANGE = 1_000_000
_MOST_ENTRIES = 10_000_000
Names = Mapping[str, Any]


def evaluate(text: str, names: Names) -> Floats:
    """Return the value of a MATLAB expression, as a matrix even if it is one number."""
    parser = _Parser(text, names)
    value = parser.range()
    parser.expect("")
    return value


def selection(text: str, matrix: Floats, names: Names) -> tuple[Integers, ...]:
    """Return the index of the entries of a matrix that the text "(rows, columns)" picks."""
    parser = _Parser(text, names)
    picked = parser.subscripts(matrix)
    parser.expect("")
    return picked


def read_matrix(inside: str, names: Names, first_line: int | None = None) -> tuple[Floats, list[int]]:
    """Return the matrix that the text between two brackets makes, and each row's line in the file."""
    rows: list[list[float]] = []
    lines, line = [], first_line or 0
    for text in inside.split("\n"):
        for row in text.split(";"):
            try:
                if entries := _entries(row, names):
                    rows.append(entries)
                    lines.append(line)
                    _refuse_too_many(len(rows) * len(entries))
                    if len(entries) != len(rows[0]):
                        raise Unreadable(
                            f"the row has {len(entries)} numbers, and the first has {len(rows[0])}"
                        )
            except Unreadable as fault:
                raise Unreadable(str(fault), first_line and line) from None
            line += row.count(CONTINUED)
        line += 1
    return np.array(rows, float).reshape(len(rows), -1 if rows else 0), lines


def _entries(row: str, names: Names) -> list[float]:
    """Return the numbers in one row of a matrix, whose entries may be expressions."""
    if _PLAIN_NUMBERS.fullmatch(spaced := row.replace(",", " ")) and not re.search(r"(^|,)\s*,", row):
        try:
            return list(map(float, spaced.split()))
        except ValueError:
            pass  # a sum, perhaps
    if re.search(r"(^|,)\s*,", row):
        raise Unreadable("a number is missing between commas")
    # Each entry must be whole by itself, so "1 - 2" is refused, and never taken for two numbers.
    numbers: list[float] = []
    for entry in _ENTRY.findall(row):
        if len(value := evaluate(entry, names)) > 1:
            raise Unreadable("matrices cannot be joined")
        _refuse_too_many(len(numbers) + value.size)
        numbers += value.ravel().tolist()
    return numbers


def _refuse_too_many(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise Unreadable(f"it makes a matrix beyond the limit of {_MOST_ENTRIES:,} numbers")


class _Parser:
    """A recursive descent parser that evaluates as it goes, with a method for each level of precedence."""

    def __init__(self, text: str, names: Names) -> None:
        self._tokens, self._names = ["", *_TOKEN.findall(text)[::-1]], names

    def expect(self, token: str) -> None:
        """Consume the next token, which must be this one. The empty token is the end of the text."""
        if self._tokens[-1] != token:
            raise self._unexpected_token()
        self._tokens.pop()

    def range(self) -> Floats:
        """Read a whole expression, which may be a range `start:stop`."""
        start = self._sum()
        if not self._take(":"):
            return start
        stop = self._sum()
        if start.size != 1 or stop.size != 1 or not abs(stop - start).item() < _LONGEST_RANGE:
            raise Unreadable(f"a range needs two numbers, less than {_LONGEST_RANGE:,} apart")
        return start + np.arange(np.floor(stop - start).item() + 1)

    def subscripts(self, matrix: Floats) -> tuple[Integers, ...]:
        """Read `(rows, columns)`, and return it as an index of the matrix."""
        outer, picked = self._names, []
        for opening, count in zip("(,", matrix.shape, strict=True):
            self.expect(opening)
            self._names = {**outer, "end": count}
            numbers = np.arange(count) + 1.0 if self._take(":") else self.range().ravel()
            if not np.all((numbers >= 1) & (numbers <= count) & (numbers == np.floor(numbers))):
                raise Unreadable(f"an index is not a whole number from 1 to {count}")
            picked.append(numbers.astype(np.int64) - 1)
        self._names = outer
        self.expect(")")
        _refuse_too_many(picked[0].size * picked[1].size)
        return np.ix_(*picked)

    def _sum(self) -> Floats:
        value = self._product()
        while operator := self._take("+", "-"):
            value = _combine(operator, value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = _combine(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        """Read any signs, and then the operand."""
        sign = 1.0
        while operator := self._take("+", "-"):
            sign = -sign if operator == "-" else sign
        return sign * operand()

    def _power(self) -> Floats:
        value = self._operand()
        while operator := self._take("^", ".^"):
            value = _combine(operator, value, self._signed(self._operand))
        return value

    def _operand(self) -> Floats:
        """Read a number, a matrix, a name with any subscripts, a call, or an expression in parentheses."""
        token = self._tokens[-1]
        if token == "(":
            return self._in_parentheses()
        if re.fullmatch(_NUMBER, token, re.ASCII):
            return np.array([[float(re.sub("[dD]", "e", self._tokens.pop()))]])
        if len(token) > 1 and token[0] == "[":
            return read_matrix(self._tokens.pop()[1:-1], self._names)[0]
        if not re.fullmatch(NAME, token):
            raise self._unexpected_token()
        known = self._names.get(self._tokens.pop(), _BUILT_IN.get(token))
        if known is None and token in _FUNCTIONS:
            return _real_result(_FUNCTIONS[token], self._in_parentheses())
        if not isinstance(known, np.ndarray | float | int):
            raise Unreadable(f"{token[:40]!r} is no number, and no function that the reader knows")
        matrix = np.array(known, float, ndmin=2)
        return matrix[self.subscripts(matrix)] if self._tokens[-1] == "(" else matrix

    def _in_parentheses(self) -> Floats:
        self.expect("(")
        value = self.range()
        self.expect(")")
        return value

    def _take(self, *tokens: str) -> str | None:
        """Consume and return the next token if it is one of these."""
        return self._tokens.pop() if self._tokens[-1] in tokens else None

    def _unexpected_token(self) -> Unreadable:
        token = self._tokens[-1]
        return Unreadable(f"{token[:40]!r} is out of place" if token else "an expression ends too early")


def _combine(operator: str, left: Floats, right: Floats) -> Floats:
    """Apply a binary operator entry by entry. Products and powers of whole matrices are refused."""
    has_number = left.size == 1 or right.size == 1
    by_entry = {"*": has_number, "/": right.size == 1, "^": left.size == right.size == 1}
    if not by_entry.get(operator, has_number or left.shape == right.shape):
        raise Unreadable(f"{operator!r} is read only with a number, or entry by entry on like matrices")
    return _real_result(_OPERATIONS[operator[-1]], left, right)


def _real_result(function: Callable[..., Floats], *arguments: Floats) -> Floats:
    """Apply a function, and raise Unreadable if it overflows or has no real value."""
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            return function(*arguments)
    except FloatingPointError:
        raise Unreadable("it divides by zero, or has no real value") from None
