"""The fields of an N-1 study, which its table and figure read."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class OutageData:
    """A feeder's outages, the least stable first. docs/contingency.md explains each field."""

    case: str
    boundaries: list[float] | None
    intact_vsi: float
    worst_vsi: float | None
    counts: dict[str, int] | None
    with_dg: dict[str, Any] | None
    outages: list[dict[str, Any]] = field(repr=False)
    blackouts: list[dict[str, Any]] = field(repr=False)
    assumptions: dict[str, Any] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
