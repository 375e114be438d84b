"""Writes a file atomically, so that a crash leaves either the old content or the new."""

from __future__ import annotations

import contextlib
import functools
import os
import shutil
import uuid
from pathlib import Path

from sosopt.solvers.errors import InputError


def write_whole(path: Path, content: bytes) -> None:
    """Write a temporary file and rename it over the path. An existing file keeps its permissions."""
    try:
        target = Path(os.path.realpath(path))
        draft, exists = target.with_name(f".{uuid.uuid4().hex}.part"), target.exists()
        try:
            with open(
                draft, "xb", opener=functools.partial(os.open, mode=0o600 if exists else 0o666)
            ) as file:
                if exists:
                    _copy_permissions(target, draft)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
            draft.replace(target)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _copy_permissions(source: Path, target: Path) -> None:
    """Copy the group, the owner, the mode and any access list, as far as the system lets this user."""
    if os.name == "posix":
        old = source.stat()
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(target, owner, group)
    with contextlib.suppress(OSError):
        shutil.copystat(source, target)
