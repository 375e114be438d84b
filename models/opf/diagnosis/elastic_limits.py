"""The limits and loads of a case that an explanation may move: as rows for Ipopt, and in the user's words."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.equations import Constraint, Equations
from sosopt.models.opf.model.symbolic import SYMBOLS, ipopt_rows
from sosopt.models.opf.network import Network
from sosopt.solvers.backends.elastic import Rows
from sosopt.solvers.conflicts import Limit
from sosopt.solvers.numerics.arrays import Floats

CAPS, LOADS = "caps", "loads"
# For each constraint with two ends: the network's table and fields that hold them, and its name in a message.
_RANGES = {
    "vm": ("buses", ("vmin", "vmax"), "voltage"),
    "pg": ("generators", ("pmin", "pmax"), "P"),
    "qg": ("generators", ("qmin", "qmax"), "Q"),
    "capability": ("capabilities", ("low", "high"), "capability"),
    "angle_limit": ("branches", ("angle_low", "angle_high"), "angle"),
}
_ELASTIC = {*_RANGES, "rating_from", "rating_to", "cap"}
# Exceeding a branch's rating by its whole size has a price of 1. The prices say which limit gives way first.
_VOLTAGE_PU, _LEAST_ANGLE = 0.1, math.radians(5)  # excesses with a price of 1
_CAP_PRICE = 0.01  # a cap is the user's wish, and so gives way before any equipment
_P_PRICE = 10.0  # for a typical load's worth: more P at the right bus would mend any fault of the network
_SMOOTHING = 0.1  # of a rating: an apparent power is smoothed by so much, since it has a kink at zero
_CAP_UNITS = {"loss": "MW", "emission": "t/h"}


class Key(NamedTuple):
    """Where a case holds a limit: in `table.field[place]`, as the user's number divided by `scale`."""

    table: str
    field: str
    place: Any
    scale: float


class Group(NamedTuple):
    """Elastic limits of one kind, in the model's units. Pairs are for the lower and the upper end."""

    table: str
    fields: tuple[str, str]
    names: tuple[str, str]  # in a message, each is followed by the owner's name
    unit: str
    scale: float  # from the model's unit to that one
    places: Sequence[Any]  # by row: where the table holds its limits
    owners: Sequence[str]  # by row, as in "bus 3"
    rows: Rows
    sizes: Floats  # by row: a large change of the limit
    prices: Floats  # by end and row: of an excess of 1
    smoothed: Rows | None = None  # the same limits for Ipopt, where `rows` has a kink

    def limit(self, row: int, side: int, value: float) -> Limit:
        """Return a row's lower (side 0) or upper (1) limit and a value for it, in the user's unit."""
        return Limit(
            Key(self.table, self.fields[side], self.places[row], self.scale),
            f"{self.names[side]} {self.owners[row]}",
            self.unit,
            float(self.ends[side][row] * self.scale),
            float(value * self.scale),
        )

    @property
    def ends(self) -> list[Floats]:
        """The rows' lower limits, and their upper limits."""
        return [np.broadcast_to(end, self.sizes.shape) for end in self.rows[1:]]


def elastic_groups(case: OpfCase, equations: Equations, served: casadi.SX) -> list[Group]:
    """Return the limits and loads that may give way. `served` is the share of each bus's load."""
    network, limits = case.network, {limit.name: limit for limit in equations.limits}
    groups = (
        *(_range_group(network, limits[name]) for name in _RANGES),
        *_rating_groups(network, equations),
        *_cap_groups(case, limits["cap"]),
        *_load_groups(network, served),
    )
    return [group for group in groups if group.places]


def rigid_rows(equations: Equations, served: casadi.SX) -> list[Rows]:
    """Return the rows that must hold: the balances at the loads served, and all that is in no group."""
    balances = [(one.body - SYMBOLS.constant(one.low) * served, 0.0, 0.0) for one in equations.balances]
    others = [limit for limit in equations.limits if not (limit.is_bound or limit.name in _ELASTIC)]
    return [*balances, *map(ipopt_rows, others)]


def with_limits(case: OpfCase, moved: Sequence[Limit]) -> OpfCase:
    """Return the case with these limits and loads set to their `value`."""
    network, caps, tables = case.network, dict(case.at_most), {}
    for name in ("buses", "branches", "generators", "capabilities"):
        table = getattr(network, name)
        tables[name] = table._make(map(np.copy, table))
    for limit in moved:
        key: Any = limit.key
        if key.table == CAPS:
            caps[key.place] = limit.value
        elif key.table == LOADS:
            tables["buses"].pd[key.place] *= limit.value / limit.given
            tables["buses"].qd[key.place] *= limit.value / limit.given
        else:
            getattr(tables[key.table], key.field)[key.place] = limit.value / key.scale
    return dataclasses.replace(case, network=dataclasses.replace(network, **tables), at_most=caps)


def _typical_load(network: Network) -> float:
    """Return the mean apparent load of a bus, in per unit, or 1 if there is no load."""
    return float(np.hypot(network.buses.pd, network.buses.qd).mean()) or 1.0


def _range_group(network: Network, limit: Constraint) -> Group:
    """Return the elastic form of one of the constraints in `_RANGES`."""
    table, fields, name = _RANGES[limit.name]
    kept = np.flatnonzero(np.isfinite(limit.low) | np.isfinite(limit.high))
    places, (sizes, prices) = limit.places[kept], _sizes_and_prices(network, limit)
    owners = _owners(network, limit)
    return Group(
        table,
        fields,
        names=(f"lower {name} limit of", f"upper {name} limit of"),
        unit=limit.quantity.unit,
        scale=limit.quantity.scale,
        places=(kept if table == "capabilities" else places).tolist(),
        owners=[owners[row] for row in kept.tolist()],
        rows=(SYMBOLS.take(limit.body, kept), limit.low[kept], limit.high[kept]),
        sizes=sizes[kept],
        prices=prices[:, kept],
    )


def _owners(network: Network, limit: Constraint) -> list[str]:
    """Return how a message names the element of each row."""
    element, buses = limit.quantity.element, network.bus_labels
    labels = getattr(network, f"{element}_labels")
    owners = [f"{element} {labels[place]}" for place in limit.places.tolist()]
    if element == "generator":
        at_buses = network.generators.bus[limit.places].tolist()
        owners = [f"{owner} at bus {buses[bus]}" for owner, bus in zip(owners, at_buses, strict=True)]
    if limit.name == "capability":
        owners = [
            f"{owner} (on Q {'-' if slope > 0 else '+'} {abs(slope):.4g} P)"
            for owner, slope in zip(owners, network.capabilities.slope.tolist(), strict=True)
        ]
    return owners


def _sizes_and_prices(network: Network, limit: Constraint) -> tuple[Floats, Floats]:
    """Return a large change of each row's limit, and the price of an excess of 1 at each of its ends."""
    generators, typical_load = network.generators, _typical_load(network)
    output_limits = np.abs([generators.pmin, generators.pmax, generators.qmin, generators.qmax])
    output_limits[np.isinf(output_limits)] = 0.0
    generator_sizes = np.maximum(output_limits.max(axis=0), typical_load)
    if limit.name == "pg":
        p_sizes = output_limits[:2].max(axis=0)
        # Of two generators that would do, the larger gives way.
        more_p = _P_PRICE / typical_load / (1 + p_sizes / (p_sizes.max() or 1.0))
        less_p = np.where(generators.pmin > 0, 1 / generator_sizes, more_p)
        return p_sizes, np.array([less_p, more_p])
    if limit.name == "vm":
        sizes = np.full(limit.places.size, _VOLTAGE_PU)
    elif limit.name == "angle_limit":
        sizes = np.maximum(np.minimum(-limit.low, limit.high), _LEAST_ANGLE)
    else:
        sizes = generator_sizes[limit.places]
    return sizes, np.tile(1 / sizes, (2, 1))


def _rating_groups(network: Network, equations: Equations) -> Iterator[Group]:
    """Yield the ratings as limits on |S|, or on |S| / V for a current, so that a price is linear in MVA."""
    branches, labels = network.branches, network.branch_labels
    for limits_current, name in enumerate(("rating of", "current rating (at 1 pu) of")):
        rated = np.flatnonzero((branches.rate < math.inf) & (branches.limits_current == limits_current))
        rates = branches.rate[rated]
        smoothing_sq = (_SMOOTHING * rates) ** 2
        for power_sq, vm in zip(equations.apparent_power_sq, equations.vm_at_ends, strict=True):
            squares = SYMBOLS.take(power_sq / vm**2 if limits_current else power_sq, rated)
            smoothed = casadi.sqrt(squares + SYMBOLS.constant(smoothing_sq))
            yield Group(
                "branches",
                fields=("", "rate"),
                names=("", name),
                unit="MVA",
                scale=network.base_mva,
                places=rated.tolist(),
                owners=[f"branch {labels[row]}" for row in rated.tolist()],
                rows=(casadi.sqrt(squares), -math.inf, rates),
                sizes=2 * rates,  # each end bears half of the price
                prices=np.tile(0.5 / rates, (2, 1)),
                smoothed=(smoothed, -math.inf, np.sqrt(rates**2 + smoothing_sq)),
            )


def _cap_groups(case: OpfCase, caps: Constraint) -> Iterator[Group]:
    for row, (name, cap) in enumerate(case.caps.items()):
        yield Group(
            CAPS,
            fields=("", ""),
            names=("", "cap on"),
            unit=_CAP_UNITS.get(name, "$/h"),
            scale=cap.scale,
            places=[name],
            owners=[name],
            rows=(caps.body[row], -math.inf, cap.limit),
            sizes=np.ones(1),
            prices=np.full((2, 1), _CAP_PRICE),
        )


def _load_groups(network: Network, served: casadi.SX) -> Iterator[Group]:
    """Yield the loads. Each is shed at its own power factor, and measured by its P, or else by its Q."""
    buses, labels = network.buses, network.bus_labels
    for unit, loads in (("MW", buses.pd), ("Mvar", buses.qd * (buses.pd == 0))):
        own = np.flatnonzero(loads > 0)
        yield Group(
            LOADS,
            fields=("", ""),
            names=("load at", ""),
            unit=unit,
            scale=network.base_mva,
            places=own.tolist(),
            owners=[f"bus {labels[bus]}" for bus in own.tolist()],
            rows=(SYMBOLS.take(served, own) * SYMBOLS.constant(loads[own]), loads[own], math.inf),
            sizes=loads[own],
            prices=np.full((2, own.size), 1 / _typical_load(network)),
        )
