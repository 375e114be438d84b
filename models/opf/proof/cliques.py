"""The semidefinite relaxation (Bai et al. 2008), clique by clique. Unlike the cones, it sees around loops."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from sosopt.models.opf.network import Network
from sosopt.models.opf.proof.network import RelaxedNetwork
from sosopt.solvers.backends.conic import ConicProgram
from sosopt.solvers.backends.forms import Forms
from sosopt.solvers.numerics.elimination import eliminate, maximal_cliques

_LARGEST_CLIQUE = 25  # its block of Clarabel's matrix takes 13 MB
_SECONDS_PER_WORK = 5e-5  # measured from 300 to 1,354 buses


def semidefinite_seconds(network: Network) -> float:
    """Estimate how long a semidefinite relaxation takes, from the fourth powers of the cliques' sizes.

    It is infinite if a clique is too large, and in a network without loops, where the cones are as tight.
    """
    pairs = zip(network.branches.start.tolist(), network.branches.end.tolist(), strict=True)
    sizes = [len(clique) for clique in _cliques(network.buses.row.size, pairs)]
    if not sizes or max(sizes) > _LARGEST_CLIQUE:
        return math.inf
    return _SECONDS_PER_WORK * sum(size**4 for size in sizes)


def _cliques(nodes: int, pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Return the maximal cliques of three or more nodes in a chordal extension of the graph."""
    return [clique for clique in maximal_cliques(eliminate(nodes, pairs)) if len(clique) > 2]


def add_cliques(program: ConicProgram, network: RelaxedNetwork) -> None:
    """Require the matrix W = V V* to be positive semidefinite on each clique.

    A pair of nodes that no branch joins gets a new variable for its entry.
    """
    nodes, products = network.nodes, network.products
    pairs = [
        (min(pair), max(pair))
        for one, other, _ in products
        for pair in zip(one.tolist(), other.tolist(), strict=True)
    ]
    cliques = _cliques(nodes.high.size, pairs)
    known = [(node, node) for node in range(nodes.high.size)] + pairs
    fill_in = sorted({pair for clique in cliques for pair in itertools.combinations(clique, 2)} - set(known))
    places = {pair: place for place, pair in enumerate(known + fill_in)}
    unknown = program.complex_variables(nodes.high[np.array(fill_in, np.int64).reshape(-1, 2)].prod(axis=1))
    entries = Forms.stacked(
        [nodes.squared, *(forms.conjugated(one > other) for one, other, forms in products), unknown]
    )
    for _, group in itertools.groupby(sorted(cliques, key=len), len):
        matrices = [
            [[places.get((one, other), -1) for other in clique] for one in clique] for clique in group
        ]
        program.semidefinite(entries, np.array(matrices))
