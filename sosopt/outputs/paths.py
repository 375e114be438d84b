"""Refuses, before any work is done, an output file that cannot be written or that would do harm."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from sosopt.inputs.cases import case_files
from sosopt.solvers.errors import InputError

STUDY_FILE, TRIALS_FOLDER = "study.json", "trials"


def checked_path(
    option: str, given: object, suffixes: Sequence[str], inputs: Sequence[Path], study: object
) -> Path | None:
    """Return an output's path, or raise an InputError if it is unwritable or would harm a case or study.

    `inputs` are the files that were read. `study` is this run's study folder, which may not exist yet.
    """
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{option}: {given!r} is not a file name")
    path = Path(given)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{option}: the name {path} must end in one of {', '.join(suffixes)}")
    try:
        target = Path(os.path.realpath(path))
        if path.exists() and any(map(path.samefile, inputs)):
            raise InputError(f"{option}: {path} is a file of the case, and would be lost")
        if _belongs_to_study(target, study):
            raise InputError(
                f"{option}: {path} is among a study's own files; choose a name other than {STUDY_FILE}, "
                f"outside its folder {TRIALS_FOLDER}"
            )
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"{option}: cannot write {path}: it is a folder, or read-only")
        tempfile.TemporaryFile(dir=target.parent).close()
        if _would_join_case(target, inputs):
            raise InputError(
                f"{option}: {path} would be read as a part of the case in that folder; choose another name"
            )
    except OSError as error:
        raise InputError(f"{option}: cannot write {path}: {error.strerror}") from error
    return path


def _belongs_to_study(target: Path, study: object) -> bool:
    """Say whether the path is this run's study folder, or would be among the files of any study."""
    own = Path(os.path.realpath(study)) if isinstance(study, str | os.PathLike) else None

    def is_study(folder: Path) -> bool:
        return folder == own or ((folder / STUDY_FILE).is_file() and (folder / TRIALS_FOLDER).is_dir())

    return (
        target == own
        or (target.name.lower() == STUDY_FILE and is_study(target.parent))
        or (target.parent.name.lower() == TRIALS_FOLDER and is_study(target.parent.parent))
    )


def _would_join_case(target: Path, inputs: Sequence[Path]) -> bool:
    """Say whether a file at this path would later be read as a part of the case in its folder."""
    folder = target.parent
    if not _is_read_with_folder(target.name, folder):
        return False
    # Tables alone may be earlier outputs. With settings they are a case, even if this run reads another.
    suffixes = {path.suffix.lower() for path in case_files(folder)}
    beside = (path for path in inputs if path.parent.samefile(folder))
    return {".json"} < suffixes or any(_is_read_with_folder(path.name, folder) for path in beside)


def _is_read_with_folder(name: str, writable: Path) -> bool:
    """Say whether a file of this name counts as a part of a case when its folder is opened.

    Only the reader knows all spellings of the tables, so it is shown a temporary folder with that file.
    """
    with tempfile.TemporaryDirectory(prefix=".", dir=writable) as folder:
        Path(folder, name).touch()
        return bool(case_files(Path(folder)))
