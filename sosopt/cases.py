"""Finds a case, whether bundled, in a folder or in a file, and exports one."""

from __future__ import annotations

import dataclasses
import difflib
import fnmatch
import json
import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sosopt.delimited import read_table, read_text, table_text
from sosopt.models.problem import Problem
from sosopt.models.tables import CaseTables, warn_of_unknown
from sosopt.networks import is_network, read_network
from sosopt.outputs import write_whole
from sosopt.registry import PROBLEMS
from sosopt.solvers.errors import InputError

CASE_FORMAT = 1
_BUNDLED = Path(__file__).parent / "data"
_SETTINGS_FILES = {problem.settings_file for problem in PROBLEMS.values()}
_DESCRIPTIVE_KEYS = ("format_version", "name", "problem", "description", "source")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def bundled_cases() -> dict[str, dict[str, Any]]:
    """The settings of each bundled case, by name."""
    return {name: _read_settings(_settings_files(_BUNDLED / name)[0]) for name in _bundled_names()}


def _bundled_names() -> list[str]:
    """With numbers in their natural order."""
    names = (path.parent.name for path in _BUNDLED.glob("*/*.json"))
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))


def open_case(case: Any, problem: Problem) -> CaseTables:
    if not isinstance(case, str | os.PathLike):
        if is_network(case):
            return read_network(case, problem)
        from sosopt.frames import case_in_memory

        return case_in_memory(case, problem)
    try:
        path = _locate(case)
        return _read_folder(path, problem) if path.is_dir() else _read_lone_file(path, problem)
    except OSError as error:
        raise InputError(f"{case}: cannot be read: {error.strerror}") from error


def open_with_options(
    case: Any, problem: Problem, options: Mapping[str, Any]
) -> tuple[CaseTables, dict[str, Any]]:
    """The case, and the options with each file or data frame read. A name of the case's own tables stays."""
    tables, read = open_case(case, problem), dict(options)
    for name in (option.name for option in problem.options if option.is_table and option.name in options):
        given = options[name]
        if not isinstance(given, str | os.PathLike):
            from sosopt.frames import table_in_memory

            read[name] = table_in_memory(name, given)
        elif f"{name}_{given}".lower() not in tables.tables and os.path.isfile(given):
            read[name] = read_table(Path(given))
            tables = dataclasses.replace(tables, files=(*tables.files, Path(given)))
    return tables, read


def export_case(case: str, folder: Path) -> list[Path]:
    """Write a case as clean CSV files and its settings, into a folder that holds no other case."""
    problem = next(iter(PROBLEMS.values()))
    try:
        source = _locate(case)
        if source.is_dir():
            problem = max(PROBLEMS.values(), key=lambda kind: len(_table_files(source, kind)))
        elif is_network(source):
            problem = PROBLEMS["opf"]
        tables = open_case(source, problem)
        if folder.is_dir() and (taken := _case_files(folder)):
            raise InputError(f"{folder}: already holds {taken[0].name}; export to a new folder")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot export the case: {error.strerror}") from error
    settings = {"format_version": CASE_FORMAT, "name": tables.name} | dict(tables.settings)
    settings |= {"description": " ".join(tables.remarks)} if tables.remarks else {}
    contents = {folder / f"{name}.csv": table_text(table) for name, table in tables.tables.items()}
    contents[folder / problem.settings_file] = json.dumps(settings, indent=2, ensure_ascii=False) + "\n"
    for path, text in contents.items():
        write_whole(path, text.encode())
    return list(contents)


def _locate(case: str | os.PathLike[str]) -> Path:
    path, names = Path(case), _bundled_names()
    if case in names:
        if not (path.is_dir() and _case_files(path)):
            return _BUNDLED / path
        logging.getLogger("sosopt").warning(
            "Reading the folder ./%s, and not the bundled case of that name.", case
        )
    if case == "" or not path.exists():
        likely = difflib.get_close_matches(str(case), names, n=1)
        hint = f"did you mean {likely[0]}?" if likely else "`sosopt cases` lists them"
        raise InputError(f"{case}: there is no such file, folder or bundled case; {hint}")
    return path.parent if path.name.lower() in _SETTINGS_FILES else path


def _table_files(folder: Path, problem: Problem) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in _TABLE_SUFFIXES and any(
            fnmatch.fnmatchcase(path.stem.lower(), name) for name in problem.tables
        ):
            first = found.setdefault(path.stem.lower(), path)
            if first != path:
                raise InputError(f"{folder}: both {first.name} and {path.name} hold one table; remove one")
    return found


def _case_files(folder: Path) -> list[Path]:
    tables = [path for problem in PROBLEMS.values() for path in _table_files(folder, problem).values()]
    return tables + _settings_files(folder)


def _settings_files(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if path.name.lower() in _SETTINGS_FILES]


def _read_folder(folder: Path, problem: Problem) -> CaseTables:
    files = _table_files(folder, problem)
    if problem.tables[0] not in files:
        raise InputError(f"{folder}: has no {problem.tables[0]}.csv, which a case of {problem.name} needs")
    absent = [name for name in problem.tables if name not in files and "*" not in name]
    for path in sorted(set(folder.iterdir()) - set(files.values())):
        if likely := difflib.get_close_matches(path.stem.lower(), absent, n=1, cutoff=0.8):
            warn_of_unknown(str(folder), path.name, [f"{likely[0]}.csv"])
    settings_files = _settings_files(folder)
    # Either name will do, and the problem's own comes first.
    settings_files = sorted(settings_files, key=lambda path: path.name.lower() != problem.settings_file)[:1]
    settings = _read_settings(settings_files[0]) if settings_files else {}
    for key in settings.keys() - {*problem.settings, *_DESCRIPTIVE_KEYS}:
        if difflib.get_close_matches(key.lower(), problem.settings, cutoff=0.6):
            warn_of_unknown(str(settings_files[0]), key, problem.settings)
    return CaseTables(
        name=str(settings.get("name") or folder.resolve().name),
        tables={name: read_table(path) for name, path in files.items()},
        settings=settings,
        settings_source=str(settings_files[0] if settings_files else folder / problem.settings_file),
        files=(*files.values(), *settings_files),
    )


def _read_lone_file(path: Path, problem: Problem) -> CaseTables:
    if is_network(path):
        return read_network(path, problem)
    table = read_table(path)
    beside = [
        other.name for name, other in _table_files(path.parent, problem).items() if name != problem.tables[0]
    ]
    if beside and path.stem.lower() == problem.tables[0]:
        logging.getLogger("sosopt").warning(
            "Only %s is read. Name its folder to include %s.", path, ", ".join(beside)
        )
    return CaseTables(path.stem, {problem.tables[0]: table}, settings_source=str(path), files=(path,))


def _read_settings(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if len(set(keys)) < len(keys):
            raise InputError(f"{path}, {max(keys, key=keys.count)}: the key stands twice")
        return dict(pairs)

    try:
        settings = json.loads(read_text(path), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, row {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from error
    if not isinstance(settings, dict):
        raise InputError(f'{path}: must hold one JSON object, such as {{"demand_mw": 850}}')
    if settings.get("format_version", CASE_FORMAT) != CASE_FORMAT:
        raise InputError(
            f"{path}, format_version: this sosopt reads {CASE_FORMAT}, not {settings['format_version']!r}"
        )
    return settings
