"""Which parts of a network are in service and supplied, and each island's reference."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sosopt.models.formats.tables import Label, named
from sosopt.models.opf.network import Branches, Buses, Generators, only
from sosopt.solvers.errors import InputError
from sosopt.solvers.numerics.arrays import Flags


def supplied_part(
    buses: Buses, branches: Branches, generators: Generators, are_on: Sequence[Flags], labels: Sequence[Label]
) -> tuple[Buses, Branches, Generators]:
    """Return the buses, branches and generators that are in service and connected to a generator.

    `are_on` has the flags of service for the three tables. An island without a reference gets one at its
    largest generator. Raises InputError for a load that nothing can supply.
    """

    def names(chosen: Flags) -> str:
        return named("bus", [labels[bus] for bus in np.flatnonzero(chosen).tolist()])

    is_on = are_on[0]
    branches = only(branches, are_on[1] & is_on[branches.start] & is_on[branches.end])
    generators = only(generators, are_on[2] & is_on[generators.bus])
    links = sparse.coo_array((np.ones(branches.row.size), (branches.start, branches.end)), (is_on.size,) * 2)
    islands = csgraph.connected_components(links, directed=False)[1].astype(np.int64)
    is_live = np.isin(islands, islands[generators.bus])
    has_source = np.isin(islands, [*islands[generators.bus[generators.pmax > 0]], *islands[buses.pd < 0]])
    has_load = (buses.pd != 0) | (buses.qd != 0)
    if (cut_off := is_on & ((has_load & ~is_live) | ((buses.pd > 0) & ~has_source))).any():
        raise InputError(f"no generator in service can supply the load at {names(cut_off)}")
    if not is_live.any():
        raise InputError("the case has no generator in service")
    logger = logging.getLogger("sosopt")
    if (dropped := ~is_on & has_load).any():
        logger.warning("Left out with its load, since its type is 4 (isolated): %s.", names(dropped))
    if (dead := is_on & ~is_live).any():
        logger.warning("Left out, with no load and no way to a generator: %s.", names(dead))

    is_reference = buses.is_reference.copy()
    referenced = set(islands[is_reference].tolist())
    for bus in generators.bus[np.argsort(-generators.pmax, kind="stable")].tolist():
        is_reference[bus] |= islands[bus] not in referenced
        referenced.add(islands[bus])
    places, branches = np.cumsum(is_live) - 1, only(branches, is_live[branches.start])
    return (
        only(buses._replace(is_reference=is_reference, island=islands), is_live),
        branches._replace(start=places[branches.start], end=places[branches.end]),
        generators._replace(bus=places[generators.bus]),
    )
