"""Digests by which a study knows its data."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from sosopt.registry import problem_named
from sosopt.subjects import CaseSubject, Subject, as_data


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(as_data(value), sort_keys=True).encode()).hexdigest()


def data_digest(subject: Subject) -> str:
    """Return a digest of the data alone, so that a case may be moved or described anew."""
    if not isinstance(subject, CaseSubject):
        return digest_of(list(_statements(subject.model)))
    read = problem_named(subject.problem).settings
    settings = {key: value for key, value in subject.tables.settings.items() if key in read}
    return digest_of([subject.tables.tables, settings])


def _statements(model: Any) -> Iterator[Any]:
    import pyomo.environ as pyo
    from pyomo.core.expr import visitor

    parts = model.component_data_objects
    for owner in (*parts(pyo.Constraint, active=True), *parts(pyo.Objective, active=True)):
        # Unlike str, this looks inside a named expression.
        yield [int(getattr(owner, "sense", 0)), visitor.expression_to_string(owner.expr)]
        for one in visitor.identify_variables(owner.expr):
            yield [one.name, one.is_integer(), one.bounds, one.fixed, one.value]
        for parameter in visitor.identify_mutable_parameters(owner.expr):
            yield [parameter.name, pyo.value(parameter, exception=False)]
