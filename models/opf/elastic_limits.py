"""The limits and loads of a case that an explanation may move: as rows for Ipopt, and in the user's words."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

from sosopt.models.opf.algebra import weighted
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.equations import Equations, at, constants
from sosopt.models.opf.network import Network
from sosopt.solvers.backends.elastic import Rows
from sosopt.solvers.conflicts import Limit
from sosopt.solvers.numerics.arrays import Floats

CAPS, LOADS = "caps", "loads"
# Prices are in units of a branch's whole rating, and so say which limit gives way first.
_VOLTAGE_PU, _LEAST_ANGLE = 0.1, math.radians(5)  # excesses with a price of 1
_CAP_PRICE = 0.01  # a cap is a wish and no equipment
_P_PRICE = 10.0  # for a typical load's worth: more P at the right bus would mend any fault of the network
_ROUNDED_TIP = 0.1  # of a rating: an apparent power is smoothed by so much, since it has a kink at zero
_CAP_UNITS = {"loss": "MW", "emission": "t/h"}


class Key(NamedTuple):
    """Where a case holds a number: in `table.field[place]`, divided by `per_unit`."""

    table: str
    field: str
    place: Any
    per_unit: float


class Group(NamedTuple):
    """Limits of one kind, in the model's units. Pairs are for the lower and the upper end."""

    table: str
    fields: tuple[str, str]
    names: tuple[str, str]  # each is followed by the owner's
    unit: str
    per_unit: float
    places: Sequence[Any]
    owners: Sequence[str]
    rows: Rows
    sizes: Floats  # by row: a large change of the limit
    prices: Floats  # by end and row: of an excess of 1
    smoothed: Rows | None = None  # the same limits for Ipopt, where `rows` has a kink

    def limit(self, row: int, side: int, value: float) -> Limit:
        return Limit(
            Key(self.table, self.fields[side], self.places[row], self.per_unit),
            f"{self.names[side]} {self.owners[row]}",
            self.unit,
            float(self.ends[side][row] * self.per_unit),
            float(value * self.per_unit),
        )

    @property
    def ends(self) -> list[Floats]:
        return [np.broadcast_to(end, self.sizes.shape) for end in self.rows[1:]]


def groups_of(case: OpfCase, equations: Equations, served: casadi.SX) -> list[Group]:
    """`served` is the share of each bus's load that is not shed."""
    network = case.network
    groups = (
        *_ranges(network, equations),
        *_ratings(network, equations),
        *_caps(case, equations),
        *_loads(network, served),
    )
    return [group for group in groups if group.places]


def with_limits(case: OpfCase, moved: Sequence[Limit]) -> OpfCase:
    """The case with these limits and loads at their `value`."""
    network, caps = case.network, dict(case.at_most)
    tables = {
        name: type(table)(*map(np.copy, table))
        for name in ("buses", "branches", "generators", "capabilities")
        for table in [getattr(network, name)]
    }
    for limit in moved:
        key: Any = limit.key
        if key.table == CAPS:
            caps[key.place] = limit.value
        elif key.table == LOADS:
            tables["buses"].pd[key.place] *= limit.value / limit.given
            tables["buses"].qd[key.place] *= limit.value / limit.given
        else:
            getattr(tables[key.table], key.field)[key.place] = limit.value / key.per_unit
    return dataclasses.replace(case, network=dataclasses.replace(network, **tables), at_most=caps)


def _typical_load(network: Network) -> float:
    return float(np.hypot(network.buses.pd, network.buses.qd).mean()) or 1.0


def _ranges(network: Network, equations: Equations) -> Iterator[Group]:
    branches, generators = network.branches, network.generators
    buses = [f"bus {label}" for label in network.bus_labels]
    lines = [f"branch {label}" for label in network.branch_labels]
    units = [
        f"generator {label} at {buses[bus]}"
        for label, bus in zip(network.generator_labels, generators.bus.tolist(), strict=True)
    ]
    own, slopes = network.capabilities[:2]
    curves = [
        f"{units[one]} (on Q {'-' if slope > 0 else '+'} {abs(slope):.4g} P)"
        for one, slope in zip(own.tolist(), slopes.tolist(), strict=True)
    ]
    ends = np.abs([generators.pmin, generators.pmax, generators.qmin, generators.qmax])
    ends[np.isinf(ends)] = 0.0
    p_sizes, sizes = ends[:2].max(axis=0), np.maximum(ends.max(axis=0), _typical_load(network))
    # Of two generators that would do, the larger gives way.
    more_p = _P_PRICE / _typical_load(network) / (1 + p_sizes / (p_sizes.max() or 1.0))
    p_prices = np.array([np.where(generators.pmin > 0, 1 / sizes, more_p), more_p])
    spans = np.maximum(np.minimum(-branches.angle_low, branches.angle_high), _LEAST_ANGLE)
    mw, mvar, degrees = ("MW", network.base_mva), ("Mvar", network.base_mva), ("degrees", math.degrees(1))
    for table, fields, name, unit, owners, values, size in (
        ("buses", ("vmin", "vmax"), "voltage", ("pu", 1.0), buses, equations.vm, _VOLTAGE_PU),
        ("generators", ("pmin", "pmax"), "P", mw, units, equations.pg, p_sizes),
        ("generators", ("qmin", "qmax"), "Q", mvar, units, equations.qg, sizes),
        ("capabilities", ("low", "high"), "capability", mvar, curves, equations.capability, sizes[own]),
        ("branches", ("angle_low", "angle_high"), "angle", degrees, lines, equations.across, spans),
    ):
        low, high = (getattr(getattr(network, table), field) for field in fields)
        kept = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        own_sizes = np.broadcast_to(size, low.shape)[kept]
        yield Group(
            table,
            fields,
            (f"lower {name} limit of", f"upper {name} limit of"),
            *unit,
            kept.tolist(),
            [owners[row] for row in kept.tolist()],
            (at(values, kept), low[kept], high[kept]),
            own_sizes,
            p_prices[:, kept] if name == "P" else np.tile(1 / own_sizes, (2, 1)),
        )


def _ratings(network: Network, equations: Equations) -> Iterator[Group]:
    branches, labels = network.branches, network.branch_labels
    for limits_current, name in enumerate(("rating of", "current rating (at 1 pu) of")):
        rated = np.flatnonzero((branches.rate < math.inf) & (branches.limits_current == limits_current))
        rates = branches.rate[rated]
        tip_sq = (_ROUNDED_TIP * rates) ** 2
        for squares in (at(end, rated) for end in equations.rated_sq):
            yield Group(
                "branches",
                ("", "rate"),
                ("", name),
                "MVA",
                network.base_mva,
                rated.tolist(),
                [f"branch {labels[row]}" for row in rated.tolist()],
                (casadi.sqrt(squares), -math.inf, rates),
                2 * rates,  # each end bears half
                np.tile(0.5 / rates, (2, 1)),
                (casadi.sqrt(squares + constants(tip_sq)), -math.inf, np.sqrt(rates**2 + tip_sq)),
            )


def _caps(case: OpfCase, equations: Equations) -> Iterator[Group]:
    for name, (weights, limit) in case.caps.items():
        unit, per_unit = _CAP_UNITS.get(name, "$/h"), abs(case.at_most[name]) or 1.0
        rows = weighted(weights, equations.parts), -math.inf, limit
        names, one = ("", "cap on"), np.ones(1)
        yield Group(
            CAPS, ("", ""), names, unit, per_unit, [name], [name], rows, one, np.full((2, 1), _CAP_PRICE)
        )


def _loads(network: Network, served: casadi.SX) -> Iterator[Group]:
    """A load is shed at its own power factor. It goes by its P, or by its Q if it has no P."""
    buses, labels = network.buses, network.bus_labels
    for unit, loads in (("MW", buses.pd), ("Mvar", buses.qd * (buses.pd == 0))):
        own = np.flatnonzero(loads > 0)
        yield Group(
            LOADS,
            ("", ""),
            ("load at", ""),
            unit,
            network.base_mva,
            own.tolist(),
            [f"bus {labels[bus]}" for bus in own.tolist()],
            (at(served, own) * constants(loads[own]), loads[own], math.inf),
            loads[own],
            np.full((2, own.size), 1 / _typical_load(network)),
        )
