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
from sosopt.outputs.files import write_whole
from sosopt.solvers.errors import InputError


def export_case(case: str, target: Path) -> list[Path]:
    """To a new .xlsx file, or to a folder that holds no other case."""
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
        settings = {"format_version": CASE_FORMAT, "name": tables.name} | dict(tables.settings)
        settings |= {"description": " ".join(tables.remarks)} if tables.remarks else {}
        if suffix == ".xlsx":
            in_order = sorted(tables.tables, key=lambda name: name != problem.tables[0])
            sheets = {name: table_cells(tables.tables[name]) for name in in_order}
            contents = {target: workbook_content(sheets | {SETTINGS_TABLE: settings_cells(settings)})}
        else:
            texts = {
                f"{name}.csv": csv_text(cells for _, cells in table.lines)
                for name, table in tables.tables.items()
            }
            texts[problem.settings_file] = json.dumps(settings, indent=2, ensure_ascii=False) + "\n"
            contents = {target / name: text.encode(errors="backslashreplace") for name, text in texts.items()}
        # Even if the process is killed, what it leaves lacks the main table, and so passes for no case.
        _write_all(dict(sorted(contents.items(), key=lambda pair: pair[0].stem == problem.tables[0])))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot export the case: {error.strerror}") from error
    return list(contents)


def _refuse_unclear_cells(case: CaseTables) -> None:
    """In another form they might read otherwise. Dates stay dates."""
    faults = Faults()
    for table in case.tables.values():
        for number, cells in table.lines:
            for cell in cells:
                if isinstance(cell, Unclear) and (cell.startswith("=") or ":" not in cell):
                    faults.add(f"{table.source}, {table.row_word} {number}: {cell.reason}", table.source)
    faults.raise_any()


def _write_all(contents: dict[Path, bytes]) -> None:
    folders = [folder for folder in next(iter(contents)).parents if not folder.exists()]
    with contextlib.ExitStack() as undo:
        for folder in reversed(folders):
            folder.mkdir()
            undo.callback(folder.rmdir)
        for path, content in contents.items():
            write_whole(path, content)
            undo.callback(path.unlink)
        undo.pop_all()
