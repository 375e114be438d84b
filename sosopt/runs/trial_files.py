"""A trial as JSON, with a stamp that says what it is for. docs/studies.md has the format."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from sosopt.result import Result
from sosopt.runs.jobs import Trial
from sosopt.solvers.gaps import relative_gap


class Stamp(NamedTuple):
    """Says which study, job and data a saved trial belongs to."""

    study: str  # a digest of the inputs in study.json
    name: str
    data: str  # the digest of the data as they were read for this trial
    aim: Any  # the objective and the caps, which differ among the points of a front


def trial_content(trial: Trial, stamp: Stamp) -> dict[str, Any]:
    """Return the JSON object of a trial's file, with its stamp and a checksum."""
    content = trial._asdict() | {"result": trial.result.to_dict(), "inputs": stamp._asdict()}
    content = json.loads(json.dumps(content))
    return content | {"checksum": _checksum(content)}


def read_trial(content: Mapping[str, Any]) -> tuple[Trial, Stamp | None] | None:
    """Return the trial and the stamp in a file's content, or None if that is damaged.

    Release 0.1.0 wrote neither a stamp nor a checksum.
    """
    try:
        saved = content["result"]
        fields = {
            field.name: saved[field.name] for field in dataclasses.fields(Result) if field.name in saved
        }
        fields["history"] = tuple(map(tuple, fields["history"]))
        trial = Trial(
            Result(**fields), content["solver_calls"], content["solver_seconds"], content["version"]
        )
        if not isinstance(trial.version, str):
            return None
        if content.keys().isdisjoint(("inputs", "checksum")):
            return (trial, None) if _is_plausible(trial) else None
        stamp = Stamp(*(content["inputs"][key] for key in Stamp._fields))
        return (trial, stamp) if content["checksum"] == _checksum(content) else None
    except (KeyError, OverflowError, TypeError, ValueError):
        return None


def _checksum(content: Mapping[str, Any]) -> str:
    covered = [content[key] for key in ("inputs", "result", "solver_calls", "solver_seconds")]
    return hashlib.sha256(json.dumps(covered, sort_keys=True).encode()).hexdigest()


def _is_plausible(trial: Trial) -> bool:
    """Say whether release 0.1.0 can have written this trial. Some wrong types raise an error instead."""
    result = trial.result
    json.dumps(result.to_dict(), allow_nan=False)
    counts = [trial.solver_calls, result.evaluations, result.seed, *(count for count, _ in result.history)]
    sizes = [trial.solver_seconds, result.seconds, result.target_gap]
    sizes += [size for size in (result.gap, result.max_violation) if size is not None]
    values = [value for value in (result.objective, result.bound) if value is not None]
    values += [value for _, value in result.history]
    texts = [result.problem, result.case, result.method, result.stop_reason]
    texts += [text for text in (result.message, result.found_by) if text is not None]
    return (
        all(type(count) is int and 0 <= count < 2**128 for count in counts)
        and all(type(number) in (int, float) and math.isfinite(number) for number in (*sizes, *values))
        and min(sizes) >= 0
        and all(isinstance(text, str) for text in texts)
        and result.sense in ("minimize", "maximize")
        and result.stop_reason != "interrupted"
        and _has_consistent_status(result)
    )


def _has_consistent_status(result: Result) -> bool:
    """Say whether a result's status and gap follow from its objective and its bound."""
    if result.objective is None:
        return result.solution is None and result.status in ("infeasible", "no_solution")
    if not isinstance(result.solution, dict) or result.max_violation is None:
        return False
    if result.bound is None:
        return result.status == "feasible"
    gap = relative_gap(result.objective, result.bound)
    sign = 1 if result.sense == "minimize" else -1
    return (
        sign * result.bound <= sign * result.objective
        and math.isclose(gap, math.inf if result.gap is None else result.gap)
        and result.status == ("optimal" if gap <= result.target_gap else "bounded")
    )
