"""Digests by which a study knows its data: as the user gave them, and as this version reads them."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sosopt.inputs.networks import is_network
from sosopt.models.formats.pandapower.reading import ran_without_angles
from sosopt.models.formats.tables import CaseTables
from sosopt.models.formats.tables.delimited import read_bytes
from sosopt.models.problem import ORIGIN
from sosopt.registry import problem_named
from sosopt.subjects import CaseSubject, Subject, as_data

_SOURCE = "_sosopt_source"


class Fingerprint(NamedTuple):
    """Two SHA-256 digests of a study's data. The data count as unchanged if either digest is.

    `data` is of the tables or equations as read. It stays when a case is saved in another form, but changes
    when sosopt converts or writes them otherwise. `source` is of the files or the net, with a user's edits to
    a built model, and so does the opposite.
    """

    data: str
    source: str | None = None


class Inputs(NamedTuple):
    """The options and data that must be the same whenever a study is resumed."""

    options: Mapping[str, Any]  # as JSON
    fingerprint: Fingerprint
    subject: Subject | None = None  # if all runs have the same data
    case: Any = None  # the argument from which that was opened


class Source(NamedTuple):
    """What `build` made a model from."""

    subject: CaseSubject
    digest: str
    network_suffix: str | None


def fingerprint_of(subject: Subject, case: Any) -> Fingerprint:
    """Return both digests of a subject. `case` is the argument from which the subject was opened."""
    if isinstance(subject, CaseSubject):
        return Fingerprint(data_digest(subject), _source_digest(subject, case))
    source = source_of(subject.model)
    return Fingerprint(data_digest(subject), source and digest_of([source.digest, edits_to(subject.model)]))


def note_source(model: Any, subject: CaseSubject, case: Any) -> None:
    """Keep a built model's source on it, in a plain attribute that survives cloning and pickling."""
    digest = digest_of([subject.problem, _source_digest(subject, case), subject.options])
    setattr(model, _SOURCE, Source(subject, digest, network_suffix(subject, case)))


def source_of(model: Any) -> Source | None:
    """Return what `build` made a model from, or None for any other model or for a block within one."""
    return getattr(model, _SOURCE, None) if model.parent_block() is None else None


def network_suffix(subject: CaseSubject, case: Any) -> str | None:
    """Return ".m" if the case is MATPOWER's, ".json" if it is pandapower's, and None for a user's tables."""
    if not isinstance(case, str | os.PathLike):
        return ".json" if is_network(case) else None
    return subject.files[0].suffix.lower() if is_network(subject.files[0]) else None


def edits_to(built: Any) -> dict[str, Any]:
    """Return the user's changes to a built model, found by comparing it with a fresh build."""
    from sosopt.runs.model_edits import differences

    origin = getattr(built, ORIGIN)
    return differences(built, problem_named(origin.problem).build_model(origin.case))


def digest_of(value: Any) -> str:
    """Return the SHA-256 digest of a value's JSON form."""
    return hashlib.sha256(json.dumps(as_data(value), sort_keys=True).encode()).hexdigest()


def data_digest(subject: Subject) -> str:
    """Return a digest of the data alone, so that a case may be moved or described anew."""
    if not isinstance(subject, CaseSubject):
        return digest_of(list(_statements(subject.model)))
    return tables_digest(subject.problem, subject.tables)


def tables_digest(problem: str, tables: CaseTables) -> str:
    """Return a digest of a case's tables, and of those settings that the problem reads."""
    read = problem_named(problem).settings
    return digest_of([tables.tables, {key: value for key, value in tables.settings.items() if key in read}])


def _source_digest(subject: CaseSubject, case: Any) -> str:
    """Return a digest of the case as the user gave it: the files' bytes, or a pandapower net's tables."""
    if isinstance(case, str | os.PathLike):
        if not all(path.is_file() for path in subject.files):
            return data_digest(subject)  # a pipe cannot be read twice
        # In a folder, a file's name says which table it is.
        names_matter = len(subject.files) > 1
        contents = (
            [path.name if names_matter else "", hashlib.sha256(read_bytes(path)).hexdigest()]
            for path in subject.files
        )
        return digest_of(sorted(contents))
    return digest_of(dict(_net_contents(case))) if is_network(case) else data_digest(subject)


def _net_contents(net: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield a pandapower net's data, without results, drawings, and what other versions add as empty."""
    import pandas

    yield from ((key, net.get(key)) for key in ("sn_mva", "f_hz", "user_pf_options"))
    if ran_without_angles(net):
        yield "calculate_voltage_angles", False
    for kind, frame in net.items():
        if isinstance(frame, pandas.DataFrame) and not str(kind).startswith(("res_", "_")):
            for name, column in frame.items():
                cells = column.dropna()
                if len(cells) and name not in ("geo", "object"):
                    yield f"{kind}.{name}", [cells.index.tolist(), cells.tolist()]


def _statements(model: Any) -> Iterator[Any]:
    """Yield a model's active constraints and objectives as text, each with its variables and parameters."""
    import pyomo.environ as pyo
    from pyomo.core.expr import visitor

    parts = model.component_data_objects
    for statement in (*parts(pyo.Constraint, active=True), *parts(pyo.Objective, active=True)):
        # Unlike str, this looks inside a named expression.
        yield [int(getattr(statement, "sense", 0)), visitor.expression_to_string(statement.expr)]
        for variable in visitor.identify_variables(statement.expr):
            yield [variable.name, variable.is_integer(), variable.bounds, variable.fixed, variable.value]
        for parameter in visitor.identify_mutable_parameters(statement.expr):
            yield [parameter.name, pyo.value(parameter, exception=False)]
