"""Recognises the data of a study that release 0.1.0 started.

That release kept only a digest of our own tables or of our equations' text. Once we convert a network or
write a model otherwise, the digest differs although the user changed nothing. Samples whose old digests are
known tell whether that has happened, or whether a difference must be the user's.
"""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

from sosopt.inputs.cases import BUNDLED
from sosopt.inputs.warnings import collected_warnings
from sosopt.models.formats.tables import CaseTables
from sosopt.models.problem import ORIGIN
from sosopt.registry import problem_named
from sosopt.runs.fingerprints import data_digest, network_suffix, source_of, tables_digest
from sosopt.solvers.errors import InputError
from sosopt.subjects import CaseSubject, ModelSubject, Subject, open_case_subject

BY_DIGEST, BY_SOLUTIONS = "digest", "solutions"

# All that follows describes release 0.1.0, and must never be brought up to date.
_FEEDER_PROBLEMS = ("reconfig", "dg")
_FEEDER_COLUMNS = {
    "buses": ("bus", "p_kw", "q_kvar", "generation_kw", "generation_kvar"),
    "branches": ("branch", "from_bus", "to_bus", "r_ohm", "x_ohm", "closed", "switchable", "imax_a"),
}
_FEEDER_SETTINGS = ("base_kv", "source_buses", "source_pu")
_FEEDER_SAMPLES = {".m": "665fff5f1b22", ".json": "08e2f227911d"}
_OPF_SAMPLES = {".m": "d93afc1b6988", ".json": "e88edf356cea"}
_ALL_INDICES = {"objective": "loss=1,deviation=1,stability=1", "min_power_factor": 0.8}
_ALL_TERMS = {"objective": "valve-cost=1,loss=1,emission=1", "place": "tcsc=1"}
_MODEL_SAMPLES: dict[str, list[tuple[str, dict[str, Any], str]]] = {
    "eld": [("eld6poz", {}, "a7bd7b29097f"), ("eld10mf", {}, "5daf5a75c024"), ("ded5", {}, "4f547ea254e5")],
    "bbded": [("bbded10_losses", {}, "31275c2dda3e")],
    "reconfig": [("feeder16", {}, "e96b9e09f962"), ("feeder16", {"soft_limits": True}, "5975cf31816f")],
    "dg": [
        ("feeder33", _ALL_INDICES, "489826d72be1"),
        ("feeder16", {"units": 1, "uncertain": "solar"}, "bb411a7012e5"),
    ],
    "opf": [("ieee30_facts", _ALL_TERMS, "eb96c45ca0d7")],
}
_NEUTRAL_CELLS = ({""}, {"0"}, {"0.0"}, {"", "0"}, {"", "0.0"}, {"1"}, {"1.0"})


def is_converted_or_built(subject: Subject, case: Any) -> bool:
    """Say whether the subject is a converted network or a built model, whose digest depends on our code."""
    if isinstance(subject, CaseSubject):
        return network_suffix(subject, case) is not None
    return hasattr(subject.model, ORIGIN)


def way_to_recognise(subject: Subject, case: Any, digest: object) -> str | None:
    """Say how a study whose digest is not today's may yet prove to be of this subject, or return None.

    BY_DIGEST means that the old digest was reproduced. BY_SOLUTIONS means that it no longer can be, so the
    saved solutions must be measured on today's data.
    """
    if not is_converted_or_built(subject, case):
        return None
    if not isinstance(subject, CaseSubject):
        return BY_SOLUTIONS if _is_built_otherwise(subject.model) else None
    suffix = network_suffix(subject, case) or ""
    tables, is_whole = _without_later_columns(subject)
    if tables_digest(subject.problem, tables) == digest:
        return BY_DIGEST if is_whole else BY_SOLUTIONS
    return BY_SOLUTIONS if _is_converted_otherwise(subject.problem, suffix) else None


def _without_later_columns(subject: CaseSubject) -> tuple[CaseTables, bool]:
    """Return a network's tables in their old form, and whether all that is left out is empty, 0 or 1."""
    case = subject.tables
    if subject.problem not in _FEEDER_PROBLEMS:
        return case, True
    tables, is_whole = {}, True
    for name, table in case.tables.items():
        columns = list(zip(*(cells for _, cells in table.lines), strict=True))
        kept = [column for column in columns if column[0] in _FEEDER_COLUMNS.get(name, ())]
        is_whole &= all(set(column[1:]) in _NEUTRAL_CELLS for column in columns if column not in kept)
        if kept:
            tables[name] = dataclasses.replace(table, lines=list(enumerate(zip(*kept, strict=True))))
    settings = {key: value for key, value in case.settings.items() if key in _FEEDER_SETTINGS}
    # Later settings count only if the problem reads them, as in the digest.
    with_old_settings = dataclasses.replace(case, settings=settings)
    is_whole &= tables_digest(subject.problem, case) == tables_digest(subject.problem, with_old_settings)
    return dataclasses.replace(with_old_settings, tables=tables), is_whole


def _is_converted_otherwise(problem: str, suffix: str) -> bool:
    """Say whether a sample network of this file type now converts to other tables than in release 0.1.0."""
    old = (_FEEDER_SAMPLES if problem in _FEEDER_PROBLEMS else _OPF_SAMPLES)[suffix]
    try:
        with collected_warnings(is_quiet=True):
            sample = open_case_subject(problem, Path(__file__).parent / "samples" / f"sample{suffix}", {})[0]
    except InputError:
        return True
    return not tables_digest(problem, _without_later_columns(sample)[0]).startswith(old)


def _is_built_otherwise(model: Any) -> bool:
    """Say whether sample models of this model's problem now have other equations than in release 0.1.0."""
    origin, source = getattr(model, ORIGIN), source_of(model)
    if source and source.network_suffix and _is_converted_otherwise(origin.problem, source.network_suffix):
        return True
    problem = problem_named(origin.problem)
    with collected_warnings(is_quiet=True):
        for case, options, old_digest in _MODEL_SAMPLES.get(problem.name, []):
            sample = CaseSubject.opened(problem, BUNDLED / case, options).build()
            if not data_digest(ModelSubject(sample, {})).startswith(old_digest):
                return True
    return False
