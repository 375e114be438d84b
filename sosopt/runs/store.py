"""A study's folder: its inputs, and a file for each finished trial. docs/studies.md has the format."""

from __future__ import annotations

import dataclasses
import json
import logging
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sosopt.outputs import write_whole
from sosopt.result import Result
from sosopt.runs.jobs import Trial
from sosopt.solvers.errors import InputError

STUDY_FORMAT = 1


class Store:
    def __init__(self, folder: object, inputs: Mapping[str, Any]) -> None:
        """Opens the study in a folder, or starts one. `inputs` is JSON, and must be what it was."""
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"study: {folder!r} is not a folder's name")
        self._trials, head = Path(folder) / "trials", Path(folder) / "study.json"
        try:
            if head.exists():
                self._check_inputs(head, inputs)
            elif self._trials.is_dir() and any(self._trials.iterdir()):
                raise InputError(
                    f"study: {folder} has trials but no study.json to say of what; name a new folder"
                )
            self._trials.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._trials).close()
        except OSError as error:
            raise InputError(f"study: cannot use {folder}: {error.strerror}") from error
        if not head.exists():
            _write(head, {"inputs": inputs})

    def load(self, name: str) -> Trial | None:
        path = self._trials / f"{name}.json"
        if not path.exists():
            return None
        saved = _read(path) or {}
        try:
            names = {field.name for field in dataclasses.fields(Result)}
            fields = {name: saved["result"][name] for name in names if name in saved["result"]}
            fields["history"] = tuple(map(tuple, fields["history"]))
            return Trial(Result(**fields), saved["solver_calls"], saved["solver_seconds"], saved["version"])
        except (KeyError, TypeError):
            logging.getLogger("sosopt").warning("%s is damaged, so that trial runs again.", path)
            return None

    def save(self, name: str, trial: Trial) -> None:
        _write(self._trials / f"{name}.json", trial._asdict() | {"result": trial.result.to_dict()})

    @staticmethod
    def _check_inputs(head: Path, inputs: Mapping[str, Any]) -> None:
        saved = (_read(head) or {}).get("inputs")
        if not isinstance(saved, dict):
            raise InputError(f"study: {head} is damaged, or is not a study of sosopt; name a new folder")
        changes = [
            "the data have changed"
            if key == "data"
            else f"{key} was {_shown(saved.get(key))} and is now {_shown(inputs.get(key))}"
            for key in {**saved, **inputs}
            if saved.get(key) != inputs.get(key)
        ]
        if changes:
            raise InputError(
                f"study: {head.parent} was started with other inputs: {'; '.join(changes)}. "
                "Restore them, or name a new folder."
            )


def _shown(value: Any) -> str:
    return "not given" if value is None else json.dumps(value, ensure_ascii=False)[:80]


def _write(path: Path, content: Mapping[str, Any]) -> None:
    write_whole(path, (json.dumps({"format_version": STUDY_FORMAT, **content}) + "\n").encode())


def _read(path: Path) -> dict[str, Any] | None:
    """None if it is damaged."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"study: cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError):
        return None
    if not isinstance(content, dict) or "format_version" not in content:
        return None
    if content["format_version"] != STUDY_FORMAT:
        raise InputError(
            f"study: {path} has format_version {content['format_version']!r}, and this sosopt reads "
            f"{STUDY_FORMAT}; upgrade sosopt"
        )
    return content
