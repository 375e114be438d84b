"""Writes a case file that holds nothing but its values."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sosopt.models.formats.matpower import columns
from sosopt.models.formats.matpower.reading import CaseFile, Verbatim
from sosopt.solvers.numerics.arrays import Floats

Fields = dict[str, Any]


def inputs_of(file: CaseFile) -> Fields:
    """Return a copy of a file's fields without the results of an earlier solve."""
    fields = dict(file.fields)
    for field, width in columns.INPUT_WIDTHS.items():
        fields[field] = widened(fields[field][:, :width], width)
    return fields


def widened(matrix: Floats, width: int) -> Floats:
    """Return a matrix with columns of zeros added up to a width."""
    return np.pad(matrix, ((0, 0), (0, max(width - matrix.shape[1], 0))))


def set_columns(fields: Fields, field: str, rows: Any, **contents: Any) -> None:
    """Set some rows of a matrix's columns, given by MATPOWER's names. The matrix grows as needed."""
    fields[field] = widened(fields[field], 1 + max(map(columns.PLACES.__getitem__, contents)))
    for name, values in contents.items():
        fields[field][rows, columns.PLACES[name]] = values


def case_file_text(name: str, fields: Mapping[str, Any], remarks: Sequence[str]) -> str:
    """Return the text of a case file with these fields, and with the remarks as comments at its head."""
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", name, flags=re.ASCII))
    lines = [f"function mpc = {function}", *(f"% {remark}" for remark in remarks), "", "mpc.version = '2';"]
    for field, value in fields.items():
        if field == "version":
            continue
        if isinstance(value, Verbatim):
            lines += ["", f"mpc.{field} = {value.source};"]
        elif value.size == 1:
            lines.append(f"mpc.{field} = {_number(value.item())};")
        else:
            headings = columns.NAMES.get(field, [])[: value.shape[1]]
            lines += ["", *(["%\t" + "\t".join(headings)] if headings else []), f"mpc.{field} = ["]
            lines += ["\t" + "\t".join(map(_number, row)) + ";" for row in value.tolist()] + ["];"]
    return "\n".join(lines) + "\n"


def _number(value: float) -> str:
    """Format a number for MATLAB, with all its digits."""
    return repr(value + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
