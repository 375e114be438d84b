"""The encoding of Chakraborty et al. (2023): a bus and a size for each unit, and Q / P if that is free."""

from __future__ import annotations

import numpy as np

from sosopt.models.feeder.generators.placement import (
    CaseArrays,
    Placement,
    empty_placement,
    mean_total,
    point_of,
    score_placement,
)
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled_callback
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding


def plain_encoding(arrays: CaseArrays, candidates: tuple[int, ...]) -> Encoding:
    """Return the encoding whose genes are the units' buses, then their P, then any free Q / P."""
    units = arrays.mean_output.size
    ranges = [(0, len(candidates) - 1), (arrays.min_p, arrays.max_p)]
    if arrays.least_q_per_p < arrays.most_q_per_p:
        ranges.append((arrays.least_q_per_p, arrays.most_q_per_p))
    lower, upper = np.repeat(np.array(ranges, float), units, axis=0).T
    data = arrays, empty_placement(units), np.array(candidates, np.int64)

    def decode(genes: Floats) -> Floats | None:
        return None if _evaluate(genes, data)[1] else point_of(data[1])

    return Encoding(Landscape(_evaluate, data, lower, upper, np.arange(lower.size) < units), decode)


@compiled_callback
def _evaluate(genes: Floats, data: tuple[CaseArrays, Placement, Integers]) -> tuple[float, float]:
    """Return the genes' objective and violation. Shared buses and too great a total count as violations."""
    arrays, placement, candidates = data
    units, shared_buses = placement.p.size, 0
    for unit in range(units):
        placement.bus[unit], placement.p[unit] = candidates[int(genes[unit])], genes[units + unit]
        q_per_p = genes[2 * units + unit] if genes.size > 2 * units else arrays.most_q_per_p
        placement.q[unit] = q_per_p * placement.p[unit]
        for earlier in range(unit):
            shared_buses += genes[earlier] == genes[unit]
    objective, violation = score_placement(arrays, placement)
    above_total = max(mean_total(arrays, placement) - arrays.max_total - 1e-12, 0.0)
    return objective, violation + shared_buses + above_total
