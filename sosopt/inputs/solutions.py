"""Turns a solution into a table, in whichever form it is given."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sosopt.models.claims import Auditable
from sosopt.models.formats.tables import Table
from sosopt.models.formats.tables.delimited import read_table, read_text
from sosopt.models.formats.tables.json_text import parsed_json
from sosopt.report import Report
from sosopt.solvers.errors import InputError


def solution_table(problem: Auditable, given: Any) -> Table:
    """Return a solution as a Table, from a file, a result, a mapping, a data frame or a list."""
    source = "solution"
    if isinstance(given, str | os.PathLike):
        path, source = Path(given), str(given)
        if path.suffix.lower() != ".json":
            return read_table(path, "solution")
        given = parsed_json(str(path), read_text(path))
    given = given.to_dict() if isinstance(given, Report) else given
    given = given.get("solution", given) if isinstance(given, Mapping) else given
    if given is None:
        raise InputError(f"{source}: holds no solution")
    return _in_memory(source, problem.claim_table(given) if isinstance(given, Mapping) else given)


def _in_memory(source: str, content: Any) -> Table:
    """Convert a frame, list or set into a Table, keeping the axes' labels but not pandas's numbering."""
    import pandas

    from sosopt.inputs.frames import table_in_memory

    try:
        frame = pandas.DataFrame(
            sorted(content, key=str) if isinstance(content, set | frozenset) else content
        )
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{source}: is not a table: {error}") from error
    has_no_header = frame.columns.tolist() == list(range(frame.shape[1]))
    has_default_index = frame.index.tolist() == list(range(len(frame)))
    has_names = any(frame.index.names) or (
        not has_default_index and (has_no_header or not pandas.api.types.is_numeric_dtype(frame.index))
    )
    if has_names and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    if has_no_header:
        frame = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    return table_in_memory(source, frame, has_no_header)
