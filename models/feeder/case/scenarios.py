"""The random inputs as weighted scenarios: the point estimates of Hong (1998).

A scenario moves one input away from its mean. The points may lie far outside the physical range, and must
stay there: only so do they have the input's mean, variance and skewness.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.randomness import Distributions
from sosopt.models.feeder.network import BASE_KVA
from sosopt.solvers.clock import untimed
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.by_reference import by_reference


class Moments(NamedTuple):
    mean: float
    std: float
    skewness: float = 0.0
    kurtosis: float = 3.0


@by_reference
class Scenarios(NamedTuple):
    """Holds one entry for each scenario.

    The first has every input at its mean. Then come those that move a unit's output, and last those that move
    a load.
    """

    weight: Floats
    unit: Integers  # whose output moves, or -1
    output: Floats  # by how much of its rating
    bus: Integers  # whose load moves, or -1
    load_p: Floats  # by how much, in per unit
    load_q: Floats


@functools.cache
def output_moments(source: str, distributions: Distributions) -> Moments:
    """Return the first four moments of a solar, wind or firm unit's output, as a share of its rating."""
    if source == "firm":
        return Moments(1.0, 0.0)
    with untimed():
        from scipy import stats

    if source == "solar":
        shape = distributions.solar_alpha, distributions.solar_beta
        mean, variance, skewness, excess = map(float, stats.beta.stats(*shape, moments="mvsk"))
        return Moments(mean, math.sqrt(variance), skewness, excess + 3.0)
    speed = stats.weibull_min(distributions.wind_shape, scale=distributions.hub_scale_m_s)
    start, rated, stop = speed.cdf(
        [distributions.cut_in_m_s, distributions.rated_m_s, distributions.cut_out_m_s]
    )
    # Gauss's rule over the probability, where the rising part of the curve has no peak to miss.
    nodes, weights = np.polynomial.legendre.leggauss(400)
    rising = wind_output(speed.ppf(start + (rated - start) * (nodes + 1) / 2), distributions)
    outputs = np.array([0.0, 1.0, *rising])
    chances = np.array([start + 1 - stop, stop - rated, *(rated - start) * weights / 2])
    mean = float(chances @ outputs)
    variance, third, fourth = (float(chances @ (outputs - mean) ** power) for power in (2, 3, 4))
    if variance < 1e-12:
        return Moments(mean, 0.0)
    return Moments(mean, math.sqrt(variance), third / variance**1.5, fourth / variance**2)


def wind_output(speeds_m_s: Floats, distributions: Distributions) -> Floats:
    """Return a turbine's share of its rating: linear from cut-in to rated speed, and 0 after cut-out."""
    rising = np.interp(speeds_m_s, [distributions.cut_in_m_s, distributions.rated_m_s], [0.0, 1.0])
    return np.where(speeds_m_s > distributions.cut_out_m_s, 0.0, rising)


def unit_moments(case: FeederCase) -> list[Moments]:
    """Return the moments of each unit's output as a share of its rating."""
    if case.randomness is None:
        return [Moments(1.0, 0.0)] * case.units
    sources, distributions, _ = case.randomness
    by_source = {source: output_moments(source, distributions) for source in set(sources)}
    return [by_source[source] for source in sources]


def point_estimates(case: FeederCase, *, with_centre: bool = False) -> Scenarios:
    """Return the scenarios of Hong's 2m scheme, or with `with_centre` of his 2m+1 scheme.

    The latter's first weight is negative. A case without random inputs has the one scenario of its mean.
    """
    load_std = case.randomness.distributions.load_std_share if case.randomness else 0.0
    units = [(unit, moments) for unit, moments in enumerate(unit_moments(case)) if moments.std]
    buses = [
        (index, bus) for index, bus in enumerate(case.feeder.buses) if bus.source_pu is None and load_std
    ]
    inputs = 0 if with_centre else len(units) + len(buses)
    rows = [
        (weight, unit, shift, -1, 0.0, 0.0)
        for unit, moments in units
        for weight, shift in _two_points(moments, inputs)
    ]
    # A bus without load counts as an input, but its points are the mean itself.
    rows += [
        (weight, -1, 0.0, index, shift * bus.p_kw / BASE_KVA, shift * bus.q_kvar / BASE_KVA)
        for index, bus in buses
        if bus.p_kw or bus.q_kvar
        for weight, shift in _two_points(Moments(1.0, load_std), inputs)
    ]
    at_mean = 1.0 - math.fsum(row[0] for row in rows)
    rows.insert(0, (at_mean if abs(at_mean) > 1e-12 else 0.0, -1, 0.0, -1, 0.0, 0.0))
    weight, moved_unit, output, moved_bus, load_p, load_q = np.array(rows).T.copy()
    return Scenarios(weight, moved_unit.astype(np.int64), output, moved_bus.astype(np.int64), load_p, load_q)


def without_load_scenarios(scenarios: Scenarios) -> Scenarios:
    """Drop the scenarios that move a load, and give their weight to the mean.

    They change the expected objective far more than they change the best sizes.
    """
    kept = scenarios.bus < 0
    brief = Scenarios._make(column[kept] for column in scenarios)
    brief.weight[0] += scenarios.weight[~kept].sum()
    return brief


def _two_points(moments: Moments, inputs: int) -> list[tuple[float, float]]:
    """Return the weight and the shift from the mean of an input's two points.

    They lie at λ₃/2 ± √(m + λ₃²/4) standard deviations for m inputs with skewness λ₃. With 0 for `inputs`
    they are those of the 2m+1 scheme, λ₃/2 ± √(λ₄ - 3λ₃²/4) with kurtosis λ₄.
    """
    half = moments.skewness / 2
    reach = math.sqrt(inputs + half**2 if inputs else moments.kurtosis - 3 * half**2)
    return [(1 / (2 * reach * abs(shift)), shift * moments.std) for shift in (half + reach, half - reach)]
