"""Writes a case as clean CSV files or as a workbook, whole or not at all."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path

from sosopt.inputs.case_settings import CASE_FORMAT, settings_cells
from sosopt.inputs.cases import SETTINGS_TABLE, case_files, likely_problem, locate, open_case
from sosopt.models.formats.tables import CaseTables, Faults
from sosopt.models.formats.tables.cells import Unclear
from sosopt.models.formats.tables.delimited import csv_text
from sosopt.models.formats.tables.workbooks import WORKBOOK_SUFFIXES, table_cells, workbook_content
from sosopt.models.problem import Problem
from sosopt.outputs.files import write_whole
from sosopt.solvers.errors import InputError


def export_case(case: str, target: Path) -> list[Path]:
    """Write a case to a new .xlsx file, or to a folder that holds no other case; return the paths."""
    suffix = target.suffix.lower()
    try:
        if suffix in (*WORKBOOK_SUFFIXES[1:], ".csv", ".json", ".m") and not target.is_dir():
            raise InputError(f"{target}: a case is exported to a folder, or to a file that ends in .xlsx")
        if suffix == ".xlsx" and target.exists():
            raise InputError(f"{target}: already exists; export to a new file")
        if target.is_dir() and (taken := case_files(target)):
            raise InputError(f"{target}: already holds {taken[0].name}; export to a new folder")
        source = locate(case)
        problem = likely_problem(source)
        tables = open_case(source, problem)
        _refuse_unclear_cells(tables)
        contents = _file_contents(tables, problem, target)
        # The main table comes last, so what a killed process leaves cannot be taken for a case.
        in_order = sorted(contents, key=lambda path: path.stem == problem.tables[0])
        _write_all({path: contents[path] for path in in_order})
    except OSError as error:
        raise InputError(f"{error.filename}: cannot export the case: {error.strerror}") from error
    return list(contents)


def _file_contents(tables: CaseTables, problem: Problem, target: Path) -> dict[Path, bytes]:
    """Return the bytes of each exported file: one workbook, or the CSV files and the settings."""
    settings = {"format_version": CASE_FORMAT, "name": tables.name} | dict(tables.settings)
    settings |= {"description": " ".join(tables.remarks)} if tables.remarks else {}
    if target.suffix.lower() == ".xlsx":
        in_order = sorted(tables.tables, key=lambda name: name != problem.tables[0])
        sheets = {name: table_cells(tables.tables[name]) for name in in_order}
        return {target: workbook_content(sheets | {SETTINGS_TABLE: settings_cells(settings)})}
    texts = {
        f"{name}.csv": csv_text(cells for _, cells in table.lines) for name, table in tables.tables.items()
    }
    texts[problem.settings_file] = json.dumps(settings, indent=2, ensure_ascii=False) + "\n"
    return {target / name: text.encode(errors="backslashreplace") for name, text in texts.items()}


def _refuse_unclear_cells(case: CaseTables) -> None:
    """Raise an InputError for cells that might be read differently once exported. Dates are allowed."""
    faults = Faults()
    for table in case.tables.values():
        for number, cells in table.lines:
            for cell in cells:
                if isinstance(cell, Unclear) and (cell.startswith("=") or ":" not in cell):
                    faults.add(f"{table.source}, {table.row_word} {number}: {cell.reason}", table.source)
    faults.raise_any()


def _write_all(contents: dict[Path, bytes]) -> None:
    """Write the files in order, making their folder. After a failure, remove all that was made."""
    folders = [folder for folder in next(iter(contents)).parents if not folder.exists()]
    with contextlib.ExitStack() as undo:
        for folder in reversed(folders):
            folder.mkdir()
            undo.callback(folder.rmdir)
        for path, content in contents.items():
            write_whole(path, content)
            undo.callback(path.unlink)
        undo.pop_all()
