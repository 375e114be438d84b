"""Finds and opens a case, whether bundled, in a folder, in a workbook or in a file."""

from __future__ import annotations

import dataclasses
import difflib
import fnmatch
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from sosopt.inputs.case_settings import read_settings_file, read_settings_table, warn_of_unread_settings
from sosopt.inputs.kinds import names_by_header, refuse_other_kind
from sosopt.inputs.networks import is_network, read_network
from sosopt.models.formats.tables import CaseTables, Faults, Table
from sosopt.models.formats.tables.delimited import delimited_table, read_bytes, read_table
from sosopt.models.formats.tables.faults import warn
from sosopt.models.formats.tables.spellings import squeezed
from sosopt.models.formats.tables.workbooks import (
    WORKBOOK_SUFFIXES,
    is_workbook,
    read_sheets,
    warned_if_hidden,
)
from sosopt.models.problem import Problem
from sosopt.registry import PROBLEMS
from sosopt.solvers.errors import InputError

SETTINGS_TABLE = "settings"
BUNDLED = Path(__file__).parents[1] / "data"
_SETTINGS_FILES = {problem.settings_file for problem in PROBLEMS.values()}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)
_MOST_LISTED = 20


def bundled_cases() -> dict[str, dict[str, Any]]:
    """Return the settings of each bundled case, by name."""
    return {name: read_settings_file(_settings_files(BUNDLED / name)[0]) for name in _bundled_names()}


def _bundled_names() -> list[str]:
    """Return the bundled cases' names in natural order, so that eld6 comes before eld13."""
    names = (path.parent.name for path in BUNDLED.glob("*/*.json"))
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))


def open_case(case: Any, problem: Problem, options: Collection[str] = ()) -> CaseTables:
    """Read a case's tables and settings from a bundled name, a path, a network or objects in memory.

    `options` names the options that were given, since one may stand in for a table.
    """
    if not isinstance(case, str | os.PathLike):
        if is_network(case):
            return read_network(case, problem)
        from sosopt.inputs.frames import case_in_memory

        return case_in_memory(case, problem, options)
    try:
        path = locate(case)
        if not path.is_dir():
            return _read_lone_file(path, problem, options)
        names = [*_known_tables(_table_titles(path).values()), *options]
        refuse_other_kind(case, problem, names, lambda: _setting_keys(path, problem))
        return _read_folder(path, problem)
    except OSError as error:
        raise InputError(f"{case}: cannot be read: {error.strerror}") from error


def open_with_options(
    case: Any, problem: Problem, options: Mapping[str, Any]
) -> tuple[CaseTables, dict[str, Any]]:
    """Return the case's tables, and the options with each file or data frame read into a Table.

    A value that names one of the case's own tables, as "lp1" names `bids_lp1`, stays a name.
    """
    read = dict(options)
    tables = open_case(case, problem, [name for name in options if options[name] is not None])
    for name in (option.name for option in problem.options if option.is_table and option.name in options):
        given = options[name]
        if not isinstance(given, str | os.PathLike):
            from sosopt.inputs.frames import table_in_memory

            read[name] = table_in_memory(name, given)
        elif f"{name}_{given}".lower() not in tables.tables and os.path.isfile(given):
            read[name] = read_table(Path(given), name)
            tables = dataclasses.replace(tables, files=(*tables.files, Path(given)))
    return tables, read


def likely_problem(path: Path) -> Problem:
    """Return the problem that reads the most of a case's tables; of equals, the first in the registry."""
    if is_network(path):
        return PROBLEMS["opf"]
    if path.is_dir():
        names = list(_table_titles(path).values())
    else:
        content = read_bytes(path)
        names = list(read_sheets(str(path), content)) if is_workbook(content) else []
    return max(
        PROBLEMS.values(), key=lambda problem: sum(bool(_table_named(name, problem)) for name in names)
    )


def locate(case: str | os.PathLike[str]) -> Path:
    """Return the path of a case. A local folder with a case in it wins over a bundled case of its name."""
    path, names = Path(case), _bundled_names()
    if case in names:
        if not (path.is_dir() and case_files(path)):
            return BUNDLED / path
        warn(f"Reading the folder ./{case}, and not the bundled case of that name.")
    if case == "" or not path.exists():
        likely = difflib.get_close_matches(str(case), names, n=1)
        hint = f"did you mean {likely[0]}?" if likely else "`sosopt cases` lists them"
        raise InputError(f"{case}: there is no such file, folder or bundled case; {hint}")
    return path.parent if path.name.lower() in _SETTINGS_FILES and not is_network(path) else path


def _table_named(title: str, problem: Problem) -> str | None:
    """Return which of the problem's tables a file or sheet of this title holds, or None.

    Capitals and spacing do not matter.
    """
    spaced = re.sub(r"^([a-z]+)[\s-]+", r"\1_", title.strip().lower())
    for name in (*problem.tables, SETTINGS_TABLE):
        if "*" in name and fnmatch.fnmatchcase(spaced, name):
            return spaced
        if squeezed(title) == squeezed(name):
            return name
    return None


def _known_tables(titles: Iterable[str]) -> list[str]:
    """Return the tables of any problem that files or sheets with these titles hold."""
    names = (_table_named(title, problem) for title in titles for problem in PROBLEMS.values())
    return [name for name in names if name]


def _setting_keys(folder: Path, problem: Problem) -> Iterator[str]:
    """Yield the keys of a folder's JSON settings, and each cell of its settings table, as any may be one."""
    for path in _settings_files(folder):
        yield from (key for key, value in read_settings_file(path).items() if value is not None)
    if table_file := _table_files(folder, problem).get(SETTINGS_TABLE):
        yield from _cells_of([read_table(table_file, SETTINGS_TABLE)])


def _cells_of(tables: Iterable[Table]) -> list[str]:
    return [cell for table in tables for _, cells in table.lines for cell in cells]


def _holders_by_table(where: Path, titles: Mapping[str, str], problem: Problem) -> dict[str, str]:
    """Return the file or sheet that holds each table, given the title of each file or sheet."""
    found: dict[str, str] = {}
    for holder, title in titles.items():
        name = _table_named(title, problem)
        if name and found.setdefault(name, holder) != holder:
            raise InputError(f"{where}: both {found[name]} and {holder} hold one table; remove one")
    return found


def _table_titles(folder: Path) -> dict[str, str]:
    """Return, by file name, the name without its suffix of each file that could hold a table."""
    paths = sorted(folder.iterdir())
    return {path.name: path.stem for path in paths if path.suffix.lower() in _TABLE_SUFFIXES}


def _table_files(folder: Path, problem: Problem) -> dict[str, Path]:
    """Return the folder's file for each of the problem's tables that it has."""
    file_names = _holders_by_table(folder, _table_titles(folder), problem)
    return {name: folder / file_name for name, file_name in file_names.items()}


def case_files(folder: Path) -> list[Path]:
    """Return the files in a folder that any problem would read as a table or as settings."""
    tables = [path for problem in PROBLEMS.values() for path in _table_files(folder, problem).values()]
    return tables + _settings_files(folder)


def _settings_files(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if path.name.lower() in _SETTINGS_FILES]


def _read_folder(folder: Path, problem: Problem) -> CaseTables:
    """Read a folder's tables and settings, warn of unread files, and report all faults at once."""
    files = _table_files(folder, problem)
    others = [
        path
        for path in sorted(set(folder.iterdir()) - {*files.values(), *_settings_files(folder)})
        if not path.name.startswith((".", "~$"))
    ]
    unread = {
        path.name: path.stem
        for path in others
        if path.suffix.lower() in {*_TABLE_SUFFIXES, ".json"} - {".txt"}
        or _misspelt_table(path.stem, problem, files)
    }
    if problem.tables[0] not in files:
        need = f"{folder}: has no {problem.tables[0]}.csv, which a case of {problem.name} needs"
        hint = f"; rename a file, or give one of them as the case: {', '.join(list(unread)[:_MOST_LISTED])}"
        raise InputError(need + hint if unread else need)
    _warn_of_unread(folder, unread, problem, files, ".csv")
    # Either name will do, and the problem's own comes first.
    preferred = sorted(_settings_files(folder), key=lambda path: path.name.lower() != problem.settings_file)
    json_files = preferred[:1]
    if json_files and SETTINGS_TABLE in files:
        both = f"{json_files[0].name} and {files[SETTINGS_TABLE].name}"
        raise InputError(f"{folder}: both {both} hold the settings; remove one")
    faults, tables, settings = Faults(), {}, {}
    for name, path in files.items():
        with faults.collecting():
            tables[name] = read_table(path, name)
    with faults.collecting():
        settings = read_settings_file(json_files[0]) if json_files else {}
    faults.raise_any()
    source = str(json_files[0] if json_files else folder / problem.settings_file)
    case = CaseTables(folder.resolve().name, tables, settings, source, (*files.values(), *json_files))
    return _with_settings(case, problem)


def _read_lone_file(path: Path, problem: Problem, options: Collection[str]) -> CaseTables:
    """Read a case from one file: a network, a workbook, or the problem's main table as delimited text."""
    if is_network(path):
        return read_network(path, problem)
    content, main_table = read_bytes(path), problem.tables[0]
    if is_workbook(content):
        sheets = read_sheets(str(path), content)
        settings = [
            table for title, table in sheets.items() if _table_named(title, problem) == SETTINGS_TABLE
        ]
        refuse_other_kind(path, problem, [*_known_tables(sheets), *options], lambda: _cells_of(settings))
        tables = _tables_of_sheets(path, sheets, problem)
        source = f"{path}, sheet {SETTINGS_TABLE}"
    else:
        tables, source = {main_table: delimited_table(path, content)}, str(path)
    if len(tables.keys() - {SETTINGS_TABLE}) == 1:
        refuse_other_kind(path, problem, names_by_header(tables[main_table]))
    if _table_named(path.stem, problem) == main_table:
        titles = _table_titles(path.parent)
        beside = [name for name in titles if _table_named(titles[name], problem) not in (None, *tables)]
        if beside:
            warn(f"Only {path} is read. Name its folder to include {', '.join(beside)}.")
    return _with_settings(CaseTables(path.stem, tables, {}, source, (path,)), problem)


def _tables_of_sheets(path: Path, sheets: Mapping[str, Table], problem: Problem) -> dict[str, Table]:
    """Return a workbook's sheets by table. A lone sheet of unknown title is taken for the main table."""
    titles, main_table = (
        _holders_by_table(path, {title: title for title in sheets}, problem),
        problem.tables[0],
    )
    unread = [title for title in sheets if title not in titles.values()]
    if main_table not in titles and len(unread) == 1:
        titles[main_table] = unread.pop()
    if main_table not in titles:
        found = f"has the sheets {', '.join(sheets)}" if sheets else "is empty"
        raise InputError(f"{path}: {found}; a case of {problem.name} needs a sheet called {main_table}")
    _warn_of_unread(path, {f"the sheet {title}": title for title in unread}, problem, titles, "")
    return {name: warned_if_hidden(sheets[title]) for name, title in titles.items()}


def _with_settings(case: CaseTables, problem: Problem) -> CaseTables:
    """Return the case with its settings table, if it has one, turned into settings, and named by them."""
    tables = dict(case.tables)
    if table := tables.pop(SETTINGS_TABLE, None):
        settings = read_settings_table(table, problem)
        case = dataclasses.replace(case, tables=tables, settings=settings, settings_source=table.source)
    warn_of_unread_settings(case.settings_source, case.settings, problem)
    return dataclasses.replace(case, name=str(case.settings.get("name") or case.name))


def _misspelt_table(title: str, problem: Problem, present: Collection[str]) -> str | None:
    """Return the missing table whose name is close to this title, or None."""
    absent = [name for name in (*problem.tables, SETTINGS_TABLE) if name not in present and "*" not in name]
    return next(iter(difflib.get_close_matches(title.lower(), absent, n=1, cutoff=0.75)), None)


def _warn_of_unread(
    where: Path, titles: Mapping[str, str], problem: Problem, present: Collection[str], suffix: str
) -> None:
    """Warn of files or sheets that are not read, and suggest a table's name where a title is close to it."""
    others = []
    for holder, title in titles.items():
        if likely := _misspelt_table(title, problem, present):
            warn(f"{where}: {holder} is not read; did you mean {likely + suffix!r}?")
        else:
            others.append(holder)
    if others:
        unlisted = len(others) - _MOST_LISTED
        more = f" and {unlisted} more" if unlisted > 0 else ""
        warn(
            f"{where}: {problem.name} does not read {', '.join(others[:_MOST_LISTED])}{more}; "
            f"its tables are {', '.join(problem.tables)}"
        )
