"""Writes results to files: checked before the solve, and whole or not at all."""

from __future__ import annotations

import io
import json
import os
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path

from sosopt.delimited import csv_text
from sosopt.registry import presentation_of
from sosopt.result import Result
from sosopt.solvers.errors import InputError

RESULT_SUFFIXES = (".json", ".csv")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def checked_path(option: str, given: object, suffixes: Sequence[str], inputs: Sequence[Path]) -> Path | None:
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{option}: {given!r} is not a file name")
    path = Path(given)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{option}: the name {path} must end in one of {', '.join(suffixes)}")
    try:
        if path.exists() and any(map(path.samefile, inputs)):
            raise InputError(f"{option}: {path} is a file of the case, and would be lost")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"{option}: cannot write {path}: it is a folder, or read-only")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"{option}: cannot write {path}: {error.strerror}") from error
    return path


def json_text(result: Result) -> str:
    return json.dumps(result.to_dict(), allow_nan=False) + "\n"


def write_result(result: Result, path: Path) -> None:
    if path.suffix.lower() == ".json":
        write_whole(path, json_text(result).encode())
    elif result.solution:
        columns = presentation_of(result.problem).columns(result.solution)
        rows = zip(*([column.name, *column.values] for column in columns), strict=True)
        write_whole(path, csv_text(rows).encode())
    else:
        # An earlier run's table, left in place, would pass for this run's.
        write_whole(path, csv_text([["status", "message"], [result.status, result.message]]).encode())


def write_figure(result: Result, path: Path) -> None:
    image = io.BytesIO()
    result.figure().savefig(image, format=path.suffix.lower()[1:], dpi=150)
    write_whole(path, image.getvalue())


def write_whole(path: Path, content: bytes) -> None:
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(content)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)
