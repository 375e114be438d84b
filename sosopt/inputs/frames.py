"""Cases that are passed in memory: data frames, arrays and mappings."""

from __future__ import annotations

import fnmatch
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas

from sosopt.inputs.kinds import names_by_header, refuse_other_kind
from sosopt.models.dispatch.schedule.periods import PERIOD_HEADINGS
from sosopt.models.formats.tables import CaseTables, Table
from sosopt.models.formats.tables.numbers import Cell, make_table, refuse_beyond_limits
from sosopt.models.formats.tables.spellings import Vocabulary
from sosopt.models.problem import Problem
from sosopt.solvers.errors import InputError

_TIME_INDEXES = ("datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period", "interval")


def case_in_memory(case: Any, problem: Problem, options: Collection[str] = ()) -> CaseTables:
    """Read a case from a mapping of tables and settings, or from one data frame, which is its main table."""
    is_lone_table = isinstance(case, pandas.DataFrame)
    if is_lone_table:
        case = {problem.tables[0]: case}
    if not isinstance(case, Mapping):
        raise InputError(
            f"case: needs a name, a path, a data frame or a mapping of tables, not {type(case).__name__}"
        )
    keys = [str(key) for key, value in case.items() if value is not None]
    refuse_other_kind("case", problem, [*keys, *options])
    fixed_names = [name for name in problem.tables if "*" not in name]
    known = dict.fromkeys([*fixed_names, *problem.settings, "name"])
    names = [key for key in case if any(fnmatch.fnmatchcase(str(key), name) for name in problem.tables)]
    for key in case:
        if key not in (*known, *names):
            raise InputError(f"case: {key!r} is not one of {', '.join(known)}")
    given = {key: value for key, value in case.items() if value is not None}
    if isinstance(given.get("bids"), str):  # the setting, and not the table
        names.remove("bids")
    tables = {key: table_in_memory(key, given[key], key in problem.matrices) for key in names if key in given}
    if is_lone_table:
        refuse_other_kind("case", problem, names_by_header(tables[problem.tables[0]]))
    settings = {
        key: _as_builtin(given[key]) for key in problem.settings if key in given and key not in tables
    }
    return CaseTables(str(given.get("name", "case")), tables, settings, settings_source="case")


def _as_builtin(value: Any) -> Any:
    """Convert NumPy's and pandas's numbers and arrays to Python's numbers and lists."""
    if isinstance(value, list | tuple):
        return list(map(_as_builtin, value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray | pandas.Series) else value


def table_in_memory(name: str, content: Any, is_matrix: bool = False) -> Table:
    """Convert anything that pandas can make a data frame of into a Table.

    A named index becomes a column, and so does an index of times, as `period`.
    """
    try:
        frame = pandas.DataFrame(content)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: is not a table: {error}") from error
    if frame.index.name is None and _has_periods_as_index(frame):
        frame = frame.rename_axis("period")
    if not is_matrix and frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    if frame.empty and frame.columns.empty:
        raise InputError(f"{name}: is empty")
    refuse_beyond_limits(name, len(frame), frame.size)
    # A matrix's labels count only where somebody has set them.
    has_index, has_header = (list(labels) != list(range(len(labels))) for labels in frame.axes)
    has_index &= is_matrix
    rows = [list(map(_cell, row)) for row in frame.itertuples(index=has_index, name=None)]
    header = [""] * has_index + [str(column).strip() for column in frame.columns]
    header_lines: list[tuple[int, Any]] = [(0, header)] if has_header or not is_matrix else []
    return make_table(name, [*header_lines, *enumerate(rows, 1)])


def _has_periods_as_index(frame: pandas.DataFrame) -> bool:
    """Say whether the frame's index holds times, and none of its columns names the period."""
    periods = Vocabulary(["period"], {}, {"period": PERIOD_HEADINGS})
    is_timed = frame.index.inferred_type in _TIME_INDEXES
    return is_timed and not any(periods.heading(str(column)) for column in frame.columns)


def _cell(value: Any) -> Cell:
    """Return a frame's value as a cell: a float as it is, a missing value as "", and others as text."""
    if pandas.isna(value) is True:
        return ""
    is_fraction = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    return float(value) if is_fraction else str(value).strip()
