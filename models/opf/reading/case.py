"""Reads a case of optimal power flow: its network, and the user's options."""

from __future__ import annotations

import dataclasses
import logging
import math
from typing import Any

import numpy as np

from sosopt.models.formats.tables import CaseTables, Faults, as_label, named, read_setting
from sosopt.models.opf.case import OpfCase, objective_weights
from sosopt.models.opf.network import KINDS, TCPS, TCSC, Controls, Network, only
from sosopt.models.opf.reading.controls import WIDEST_SHIFT_DEG
from sosopt.models.opf.reading.tables import read_network
from sosopt.models.units.arrays import generator_costs, generator_emissions
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import (
    checked_choice,
    checked_flag,
    checked_number,
    checked_weights,
    listed,
    named_numbers,
    numbers_by_name,
)

TCPS_MODELS = ("booster", "shifter")
_MOST_VALVE_POINTS = 1000


def read_case(
    tables: CaseTables,
    *,
    objective: Any = "cost",
    at_most: Any = None,
    price_penalty: float | None = None,
    no_facts: bool = False,
    tcps_model: str = "booster",
    place: Any = None,
    candidates: Any = None,
    tcsc_share: float | None = None,
    tcps_deg: float | None = None,
) -> OpfCase:
    """Return the case that the tables and the options define. Raises InputError for a fault in either."""
    checked_choice("tcps_model", tcps_model, TCPS_MODELS)
    names = list(objective_weights(0.0))
    weights = checked_weights(objective, names)
    caps = numbers_by_name("at_most", at_most or {}, names, least=-1e12)
    counts = _new_devices(place, {"candidates": candidates, "tcsc_share": tcsc_share, "tcps_deg": tcps_deg})
    network, unserved_mw = read_network(tables)
    if checked_flag("no_facts", no_facts):
        network = dataclasses.replace(network, controls=only(network.controls, network.controls.kind < TCSC))
    case = OpfCase(
        network=_with_candidates(network, counts, candidates, tcsc_share, tcps_deg),
        is_booster=tcps_model == "booster",
        new_devices=counts,
        price_penalty=_price_penalty(tables, network, price_penalty),
        objective=weights,
        at_most=caps,
        unserved_mw=tuple(unserved_mw.items()),
    )
    _refuse_missing_curves(case, tables.name)
    return case


def _new_devices(place: Any, dependent: dict[str, Any]) -> dict[int, int]:
    """Return how many devices of each kind the option `place` asks for.

    The `dependent` options are refused without it.
    """
    counts = {} if place is None else named_numbers("place", place)
    for name, count in counts.items():
        checked_choice("place", name, KINDS[TCSC:])
        if count < 0 or not count.is_integer():
            raise InputError(f"place, {name}: {count:g} is not a number of devices")
    for name, value in dependent.items():
        if value is not None and place is None:
            raise InputError(f"{name}: has no effect without the option place")
    return {kind: int(counts[KINDS[kind]]) for kind in (TCSC, TCPS) if counts.get(KINDS[kind])}


def _with_candidates(
    network: Network, counts: dict[int, int], labels: Any, share: Any, degrees: Any
) -> Network:
    """Return the network with a candidate control on each branch that may get a new device."""
    share = checked_number("tcsc_share", 0.5 if share is None else share, least=0.0, most=0.95)
    degrees = checked_number("tcps_deg", 5 if degrees is None else degrees, least=0.0, most=WIDEST_SHIFT_DEG)
    shift = math.radians(degrees)
    branches, controls = network.branches, network.controls
    allowed = np.arange(branches.row.size)
    if labels is not None:
        places = {label: place for place, label in enumerate(network.branch_labels)}
        chosen = [as_label(label) for label in listed("candidates", labels)]
        if unknown := [label for label in chosen if label not in places]:
            raise InputError(f"candidates: the case has no {named('branch', unknown)} in service")
        allowed = np.array([places[label] for label in chosen], np.int64)
    for kind, count in counts.items():
        free = np.setdiff1d(allowed, controls.place[controls.kind == kind])
        free = free[branches.x[free] > 0] if kind == TCSC else free
        if count > free.size:
            raise InputError(
                f"place, {KINDS[kind]}: {count} need a branch each, and only {free.size} can take one"
            )
        ends = (0.0, share * branches.x[free]) if kind == TCSC else (-shift, shift)
        new: Any = np.broadcast_arrays(kind, free, *ends, 0.0, True)
        controls = Controls._make(map(np.concatenate, zip(controls, new, strict=True)))
    return dataclasses.replace(network, controls=controls)


def _price_penalty(tables: CaseTables, network: Network, given: Any) -> float | None:
    """Return the price of emission in $/t: the option's, or else the case's, or else the default."""
    faults, where = Faults(), f"{tables.settings_source}, price_penalty"
    stated = read_setting(tables, "price_penalty", faults)
    faults.raise_any()
    if tables.settings.get("price_penalty_unit", "$/t") != "$/t":
        raise InputError(f"{where}_unit: must be $/t")
    if given is not None:
        return checked_number("price_penalty", given, least=0.0)
    return _default_price_penalty(network) if stated is None else checked_number(where, stated, least=0.0)


def _default_price_penalty(network: Network) -> float | None:
    """Return the cost over the emission at pmax of the marginal unit, or None if the curves give none.

    The units are ranked by that ratio, and the marginal one is the first at which their pmax covers the load.
    """
    pmax = network.generators.pmax
    if not (network.has_emission and np.isfinite(pmax).all()):
        return None
    costs, emissions = generator_costs(network.curves, pmax), generator_emissions(network.curves, pmax)
    emitters = np.flatnonzero((emissions > 0) & (costs > 0))
    if not emitters.size:
        return None
    ratios = costs[emitters] / emissions[emitters]
    covered = np.cumsum(pmax[emitters][np.argsort(ratios)]) + np.delete(pmax, emitters).sum()
    return float(np.sort(ratios)[min(np.searchsorted(covered, network.buses.pd.sum()), ratios.size - 1)])


def _refuse_missing_curves(case: OpfCase, name: str) -> None:
    """Raise InputError if the objective or a cap needs curves that the case lacks."""
    network, names = case.network, {*case.objective, *case.at_most}
    if case.uses("cost") and network.without_cost:
        raise InputError(
            f"{name}: has no cost (gencost, or c0, c1, c2) for {named('generator', network.without_cost)}; "
            "the objective loss needs none"
        )
    if names & {"emission", "combined"} and not network.has_emission:
        raise InputError(f"{name}: has no emission curves; generators.csv holds them, as e0, e1, e2")
    if "combined" in names and case.price_penalty is None:
        raise InputError("price_penalty: is needed, since the generators' curves at pmax give none")
    if case.uses("ripple"):
        has_ripple, generators = network.curves.valve_amp > 0, network.generators
        spans = (generators.pmax - generators.pmin)[has_ripple] * network.curves.valve_freq[has_ripple]
        if not has_ripple.any():
            logging.getLogger("sosopt").warning("%s: has no valve points, so valve-cost is the cost.", name)
        elif spans.max() > math.pi * _MOST_VALVE_POINTS:
            raise InputError(
                f"{name}: valve_freq, in rad/MW, gives more than {_MOST_VALVE_POINTS:,} valve points"
            )
