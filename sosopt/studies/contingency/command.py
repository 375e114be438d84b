"""`contingency`: ranks a radial feeder's line outages by their voltage stability index (VSI)."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sosopt.inputs.cases import open_case
from sosopt.inputs.warnings import collected_warnings, each_once
from sosopt.models.feeder.network import Feeder
from sosopt.models.feeder.options import with_generation
from sosopt.models.feeder.outages.classes import CLASSES, checked_boundaries, class_of, jenks_boundaries
from sosopt.models.feeder.reading.tables import read_feeder, without_dead_buses
from sosopt.models.feeder.topology import refuse_unless_radial
from sosopt.outputs.destinations import Destinations, Paths
from sosopt.registry import problem_named
from sosopt.solvers.errors import InputError
from sosopt.studies.contingency.report import OutageStudy
from sosopt.subjects import as_data

if TYPE_CHECKING:
    from sosopt.models.feeder.outages.outages import Outage

_MOST_BUSES = 20_000  # a power flow for each: about a minute


def contingency(
    case: Any,
    *,
    dg: Any = None,
    boundaries: Sequence[float] | str | None = None,
    output: Paths = None,
    plot: str | os.PathLike[str] | None = None,
) -> OutageStudy:
    """Take each closed branch of a radial feeder out in turn, and rank the outages by voltage stability.

    `dg` is as for `solve`, or a placement's `solution["dg"]`; the study is then made with and without it.
    `boundaries` are the largest indices of the classes emergency and intermediate; by default Jenks's.
    """
    classes = None if boundaries is None else checked_boundaries(boundaries)
    with collected_warnings() as warnings:
        tables = open_case(case, problem_named("dg"))
        destinations = Destinations.checked(output, plot, tables.files)
        feeder = without_dead_buses(read_feeder(tables))
    if len(feeder.buses) > _MOST_BUSES:
        raise InputError(f"{tables.name}: has more buses than the limit of {_MOST_BUSES:,} for this study")
    refuse_unless_radial(feeder, [branch.closed for branch in feeder.branches])
    study = _ranked_outages(tables.name, feeder.radial, with_generation(feeder, dg).radial, classes)
    assumptions = {"dg": as_data(dg), "boundaries": study.boundaries}
    study = dataclasses.replace(study, assumptions=assumptions, warnings=each_once(warnings, tables.remarks))
    destinations.save(study)
    return study


def _ranked_outages(
    name: str, feeder: Feeder, with_dg: Feeder, boundaries: list[float] | None
) -> OutageStudy:
    """Solve each outage and rank them by VSI; add each one's state with DG if `with_dg` has any added."""
    from sosopt.models.feeder.outages.outages import outages_of

    intact, *outages = outages_of(feeder)
    ranked = [outage for outage in outages if outage.vsi is not None]
    ranked.sort(key=lambda outage: round(outage.vsi or 0.0, 10))
    boundaries = boundaries or jenks_boundaries([outage.vsi or 0.0 for outage in ranked])
    rows = [_branch_fields(feeder, outage) | _state_fields(feeder, outage, boundaries) for outage in ranked]
    overview_with_dg = None
    if with_dg != feeder:
        intact_with_dg, *others = outages_of(with_dg)
        for row, outage in zip(rows, ranked, strict=True):
            row["with_dg"] = _state_fields(feeder, others[outage.branch], boundaries)
        overview_with_dg = _overview(intact_with_dg, [row["with_dg"] for row in rows], boundaries)
    return OutageStudy(
        case=name,
        boundaries=boundaries,
        **_overview(intact, rows, boundaries),
        with_dg=overview_with_dg,
        outages=rows,
        blackouts=[_branch_fields(feeder, outage) for outage in outages if outage.vsi is None],
    )


def _branch_fields(feeder: Feeder, outage: Outage) -> dict[str, Any]:
    """Return the fields of an outage's row that name the branch, and say what load it cuts off."""
    label, start, end, *_ = feeder.branches[outage.branch]
    ends = {"from_bus": feeder.buses[start].label, "to_bus": feeder.buses[end].label}
    return {"branch": label, **ends, "lost_buses": outage.lost_buses, "lost_load_kw": outage.lost_load_kw}


def _state_fields(feeder: Feeder, outage: Outage, boundaries: list[float] | None) -> dict[str, Any]:
    """Return the fields of an outage's row that describe the part of the feeder that is still supplied."""
    return {
        "lost_generation_kw": outage.lost_generation_kw,
        "status": outage.status,
        "vsi": outage.vsi,
        "weakest_bus": None if outage.weakest_bus is None else feeder.buses[outage.weakest_bus].label,
        "vmin_pu": outage.vmin_pu,
        "class": class_of(outage.vsi, boundaries),
    }


def _overview(intact: Outage, states: list[dict[str, Any]], boundaries: list[float] | None) -> dict[str, Any]:
    """Return the VSI of the intact feeder, that of the worst outage, and the number of outages by class."""
    classes = [state["class"] for state in states]
    return {
        "intact_vsi": intact.vsi,
        "worst_vsi": min((state["vsi"] for state in states), default=None),
        "counts": {name: classes.count(name) for name in CLASSES} if boundaries else None,
    }
