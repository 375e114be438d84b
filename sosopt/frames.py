"""Cases that are passed in memory: data frames, arrays and mappings."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas

from sosopt.models.problem import Problem
from sosopt.models.tables import CaseTables, Table
from sosopt.solvers.errors import InputError


def case_in_memory(case: Any, problem: Problem) -> CaseTables:
    if isinstance(case, pandas.DataFrame):
        case = {problem.tables[0]: case}
    if not isinstance(case, Mapping):
        raise InputError(
            f"case: needs a name, a path, a data frame or a mapping of tables, not {type(case).__name__}"
        )
    known = list(
        dict.fromkeys([*(name for name in problem.tables if "*" not in name), *problem.settings, "name"])
    )
    for key in case:
        if key not in known:
            raise InputError(f"case: {key!r} is not one of {', '.join(known)}")
    given = {key: value for key, value in case.items() if value is not None}
    tables = {
        key: table_in_memory(key, given[key], key in problem.matrices)
        for key in problem.tables
        if key in given
    }
    settings = {key: _plain(given[key]) for key in problem.settings if key in given and key not in tables}
    return CaseTables(str(given.get("name", "case")), tables, settings, settings_source="case")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def table_in_memory(name: str, content: Any, is_matrix: bool = False) -> Table:
    try:
        frame = pandas.DataFrame(content)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: is not a table: {error}") from error
    if not is_matrix and frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    if frame.empty and frame.columns.empty:
        raise InputError(f"{name}: is empty")
    rows = [[_cell(value) for value in row] for row in frame.itertuples(index=False, name=None)]
    header = [] if is_matrix else [(0, [str(column).strip() for column in frame.columns])]
    return Table(name, header + [(number, cells) for number, cells in enumerate(rows, 1) if any(cells)])


def _cell(value: Any) -> str:
    if pandas.isna(value) is True:
        return ""
    is_fraction = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
    return repr(float(value)) if is_fraction else str(value).strip()
