"""A study's folder: its inputs, and a file for each finished trial. docs/studies.md has the format."""

from __future__ import annotations

import dataclasses
import json
import logging
import os
import tempfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sosopt.outputs.files import write_whole
from sosopt.outputs.paths import STUDY_FILE, TRIALS_FOLDER
from sosopt.registry import ANY_MODEL
from sosopt.runs.fingerprints import Inputs, digest_of
from sosopt.runs.first_release import BY_DIGEST, BY_SOLUTIONS, is_converted_or_built, way_to_recognise
from sosopt.runs.jobs import Job, Trial
from sosopt.runs.remeasuring import Remeasurer
from sosopt.runs.trial_files import Stamp, read_trial, trial_content
from sosopt.solvers.errors import InputError
from sosopt.subjects import as_data
from sosopt.version import __version__

STUDY_FORMAT = 1


class Store:
    """A study's folder. It saves each finished trial, and hands back the saved ones that are still valid."""

    def __init__(self, folder: object, inputs: Inputs) -> None:
        """Open the study in a folder, or start one."""
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"study: {folder!r} is not a folder's name")
        self._folder, self._fingerprint = Path(folder), inputs.fingerprint
        self._header_path, self._trials = self._folder / STUDY_FILE, self._folder / TRIALS_FOLDER
        self._remeasurer: Remeasurer | None = None
        self._remeasured = self._replaced = 0  # counts of saved trials
        self._is_confirmed = False  # by a saved solution that was measured again
        self.unproved: dict[str, str] = {}
        """By trial, why its saved bound is not used."""
        self._header: dict[str, Any] = {"inputs": {**inputs.options, "data": self._fingerprint.data}}
        try:
            if self._header_path.exists():
                self._header = self._checked_header(inputs)
            elif self._has_trials():
                raise InputError(
                    f"study: {folder} has trials but no study.json to say of what; name a new folder"
                )
            self._trials.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._trials).close()
        except OSError as error:
            raise InputError(f"study: cannot use {folder}: {error.strerror}") from error
        self._identity = digest_of(self._header["inputs"])
        if not self._needs_solutions_to_confirm:
            self._record_digests()

    @property
    def remarks(self) -> list[str]:
        """Sentences that count the saved trials that were measured again, lost their bound or were redone."""
        texts = {
            "This version reads the data otherwise than the study did. Saved runs that were measured again, "
            "and agree": self._remeasured,
            **Counter(f"{why} Saved bounds that are therefore not used" for why in self.unproved.values()),
            "Saved runs that are not confirmed on the data as read now, and are replaced": self._replaced,
        }
        return [f"{text}: {count:,}." for text, count in texts.items() if count]

    def load(self, jobs: Mapping[str, Job]) -> dict[str, Trial]:
        """Return the saved trials that hold for these jobs. A trial of other inputs is an InputError."""
        saved = {name: found for name, job in jobs.items() if (found := self._read_saved(name, job))}
        verdicts = {name: self._is_still_valid(name, jobs[name], *found) for name, found in saved.items()}
        if self._needs_solutions_to_confirm:
            self._confirm_by_solutions(verdicts)
        # The same cells may mean more to this version, as the names of periods do. Only a solution shows
        # that, so a proof that none exists needs another trial's to vouch for it.
        has_lone_proof = any(verdicts[name] is None and _has_proof(saved[name][0]) for name in saved)
        is_in_doubt = False in verdicts.values() or (has_lone_proof and not self._is_confirmed)
        trials = {}
        for name, (trial, stamp) in saved.items():
            if verdicts[name] is False or (verdicts[name] is None and is_in_doubt):
                logging.getLogger("sosopt").warning(
                    "%s %s hold for the data as they are read now, so that trial runs again.",
                    self._path(name),
                    "may not" if verdicts[name] is None else "does not",
                )
                self._replaced += 1
                continue
            if verdicts[name] and self._solved_data_digest(stamp) != self._fingerprint.data:
                self._remeasured += 1
            trials[name] = trial if stamp else self._from_first_release(name, jobs[name], trial)
        return trials

    def save(self, name: str, job: Job, trial: Trial) -> None:
        """Write a trial's file, or raise an InputError if the folder no longer holds this study."""
        on_disk = _read_json(self._header_path) if self._header_path.exists() else None
        if not on_disk or on_disk.get("inputs") != self._header["inputs"]:
            raise InputError(f"{self._folder} was deleted, or now holds another study")
        _write_json(self._path(name), trial_content(trial, self._stamp(name, job)))

    @property
    def _needs_solutions_to_confirm(self) -> bool:
        """Whether this is a study of release 0.1.0 whose data only its saved solutions can identify."""
        return self._header.get("recognised_by") == BY_SOLUTIONS and "digests" not in self._header

    def _path(self, name: str) -> Path:
        return self._trials / f"{name}.json"

    def _has_trials(self) -> bool:
        return self._trials.is_dir() and any(self._trials.iterdir())

    def _stamp(self, name: str, job: Job) -> Stamp:
        """Return what a trial's file records of its inputs, if the job is run on today's data."""
        aim = as_data([job.subject.options.get(key) for key in ("objective", "at_most")])
        return Stamp(self._identity, name, self._fingerprint.data, aim)

    def _checked_header(self, inputs: Inputs) -> dict[str, Any]:
        """Return the content of study.json, or raise an InputError if it is damaged or has other inputs."""
        header = _read_json(self._header_path) or {}
        saved, digests = header.get("inputs"), header.get("digests", [])
        if not (
            isinstance(saved, dict)
            and isinstance(digests, list)
            and header.get("recognised_by") in (None, BY_DIGEST, BY_SOLUTIONS)
        ):
            raise InputError(
                f"study: {self._header_path} is damaged, or is not a study of sosopt; name a new folder"
            )
        changes = [
            f"{key} was {_option_text(saved.get(key))} and is now {_option_text(inputs.options.get(key))}"
            for key in {**saved, **inputs.options}
            if key != "data" and saved.get(key) != inputs.options.get(key)
        ]
        other_data = "the data have changed"
        if "digests" in header:
            is_same = any(digest in digests for digest in inputs.fingerprint if digest)
        else:
            # Release 0.1.0 started this study, and so its trials have no stamps.
            way = BY_DIGEST if saved.get("data") == inputs.fingerprint.data else None
            if not way and inputs.subject:
                way = way_to_recognise(inputs.subject, inputs.case, saved.get("data"))
                if is_converted_or_built(inputs.subject, inputs.case):
                    other_data += ", or release 0.1.0 misread them"
            header["recognised_by"], is_same = way, bool(way)
        if not is_same:
            changes.insert(0, other_data)
        if changes:
            raise self._other_inputs_error("; ".join(changes))
        return header

    def _other_inputs_error(self, changes: str) -> InputError:
        return InputError(
            f"study: {self._folder} was started with other inputs: {changes}. "
            "Restore them, or name a new folder."
        )

    def _record_digests(self) -> None:
        """Remember each form in which the data were recognised, since a later version may know only one."""
        known = self._header.get("digests", [])
        if new := [digest for digest in dict.fromkeys(self._fingerprint) if digest and digest not in known]:
            self._header["digests"] = [*known, *new]
            _write_json(self._header_path, self._header)

    def _confirm_by_solutions(self, verdicts: Mapping[str, bool | None]) -> None:
        """Accept a study whose digest can no longer be computed, if its solutions fit today's data."""
        if refuted := [self._path(name) for name, is_valid in verdicts.items() if is_valid is False]:
            raise self._other_inputs_error(f"the data have changed, as the solution in {refuted[0]} shows")
        if self._has_trials() and not any(verdicts.values()):
            raise self._other_inputs_error(
                "the data have changed, or are now read otherwise; no saved solution tells which"
            )
        self._record_digests()

    def _read_saved(self, name: str, job: Job) -> tuple[Trial, Stamp | None] | None:
        """Return a job's saved trial and its stamp, or None if the file is missing or damaged."""
        path = self._path(name)
        if not path.exists():
            return None
        if not (found := read_trial(_read_json(path) or {})):
            logging.getLogger("sosopt").warning("%s is damaged, so that trial runs again.", path)
            return None
        trial, stamp = found
        if stamp:
            is_own = (stamp.study, stamp.name) == (self._identity, name)
        else:
            is_its_run = (trial.result.method, trial.result.seed) == (job.settings.method, job.settings.seed)
            is_own = is_its_run and bool(self._header.get("recognised_by"))
        if not is_own:
            raise InputError(
                f"study: {path} is a trial of other inputs, perhaps from a run that outlived an earlier "
                "study in this folder. Delete that file to run the trial again, or name a new folder."
            )
        return found

    def _solved_data_digest(self, stamp: Stamp | None) -> str | None:
        """Return the digest of the data that a trial was solved for, or None if that is not known."""
        if stamp:
            return stamp.data
        return self._header["digests"][0] if self._header["recognised_by"] == BY_DIGEST else None

    def _is_still_valid(self, name: str, job: Job, trial: Trial, stamp: Stamp | None) -> bool | None:
        """Say whether a trial of this study holds today. None means that it has no solution to show that."""
        expected, solved_data = self._stamp(name, job), self._solved_data_digest(stamp)
        if stamp == expected and trial.version == __version__:
            return True
        if stamp and stamp.aim != expected.aim:
            return False
        if trial.result.solution is None:
            return False if solved_data not in (None, expected.data) and _has_proof(trial) else None
        agrees = self._remeasurer_of(job).agrees(trial.result, in_full=solved_data != expected.data)
        self._is_confirmed |= agrees
        return agrees

    def _remeasurer_of(self, job: Job) -> Remeasurer:
        if not (self._remeasurer and self._remeasurer.subject is job.subject):
            self._remeasurer = Remeasurer(job.subject)
        return self._remeasurer

    def _from_first_release(self, name: str, job: Job, trial: Trial) -> Trial:
        """Add what that release did not record, and take away a bound that cannot be relied on."""
        basis = self._remeasurer_of(job).basis
        result = dataclasses.replace(trial.result, assumptions=basis.assumptions, warnings=basis.warnings)
        why = None
        if self._header["recognised_by"] == BY_SOLUTIONS:
            why = "A changed limit need not show in a solution."
        elif result.problem == ANY_MODEL.name:
            why = "Release 0.1.0 could prove a wrong bound for a model of your own."
        if why and _has_proof(trial):
            self.unproved[name] = why
            status = "feasible" if result.solution else "no_solution"
            result = dataclasses.replace(result, status=status, bound=None, gap=None, message=None)
        return trial._replace(result=result)


def _has_proof(trial: Trial) -> bool:
    """Say whether a trial has a bound, or a proof of infeasibility."""
    return trial.result.bound is not None or trial.result.status == "infeasible"


def _option_text(value: Any) -> str:
    return "not given" if value is None else json.dumps(value, ensure_ascii=False)[:80]


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_whole(path, (json.dumps({"format_version": STUDY_FORMAT, **content}) + "\n").encode())


def _read_json(path: Path) -> dict[str, Any] | None:
    """Return a file's content, or None if it is damaged."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"study: cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError):
        return None
    version = content.get("format_version") if isinstance(content, dict) else None
    if type(version) is int and version > STUDY_FORMAT:
        raise InputError(
            f"study: {path} has format_version {version}, and this sosopt reads {STUDY_FORMAT}; "
            "upgrade sosopt"
        )
    return content if version == STUDY_FORMAT else None
