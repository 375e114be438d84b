"""The mean and the spread of a placement's indices, by two point estimates and by Monte Carlo."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.case.randomness import Distributions
from sosopt.models.feeder.case.scenarios import point_estimates, wind_output
from sosopt.models.feeder.flow.indices import deviation_and_margin
from sosopt.models.feeder.flow.sweep import SEARCH_SWEEPS, excesses, sweep
from sosopt.models.feeder.generators.placement import CaseArrays, Placement, arrays_of, solve_scenario
from sosopt.models.feeder.network import BASE_KVA, LIMIT_MARGIN
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.numerics.jit import compiled, helper

_QUANTITIES = ("loss_kw", "voltage_deviation", "inverse_vsi", "objective")
_DRAWS, _LEAST_DRAWS, _BUSES_IN_ALL_DRAWS = 50_000, 500, 4_000_000
_BUSES_AT_ONCE = 500_000
_SEED = 0  # the same draws for every placement, so that two can be compared


def statistics(case: FeederCase, placement: Placement, penalty: float) -> dict[str, Any]:
    """Return the keys that uncertainty adds to a solution: moments, and the chances of a violation.

    The penalty is that at the mean inputs, and so has no spread.
    """

    def moments(indices: Floats, weights: Floats) -> dict[str, Any]:
        """Return the mean and standard deviation of each index and of the objective, from weighted rows."""
        values = np.column_stack([indices, indices @ np.array(case.weights) + penalty])
        return {
            name: _mean_and_std(column, weights) for name, column in zip(_QUANTITIES, values.T, strict=True)
        }

    estimates = {}
    for name, with_centre in (("2m", False), ("2m+1", True)):
        arrays = arrays_of(case, point_estimates(case, with_centre=with_centre))
        rows = [
            _indices(arrays, solve_scenario(arrays, scenario, placement))
            for scenario in range(arrays.scenarios.weight.size)
        ]
        estimates[name] = moments(np.array(rows), arrays.scenarios.weight)
    draws = _monte_carlo(case, arrays, placement)
    solved = draws[np.isfinite(draws[:, 0])]
    estimates["monte_carlo"] = moments(solved[:, :3], np.full(len(solved), 1 / max(len(solved), 1)))
    return {
        **estimates["2m"]["objective"],
        "violation_probability": float(draws[:, 3].mean()),
        "collapse_probability": 1 - len(solved) / len(draws),
        "draws": len(draws),
        "estimates": estimates,
    }


def _mean_and_std(values: Floats, weights: Floats) -> dict[str, float | None]:
    """Return a weighted mean and standard deviation.

    Both are None after a collapse, and the latter for the negative variance that the 2m+1 scheme can give.
    """
    if not values.size or np.isnan(values).any():
        return {"mean": None, "std": None}
    mean = float(weights @ values)
    variance = float(weights @ (values - mean) ** 2)
    return {"mean": mean, "std": math.sqrt(variance) if variance >= 0 else None}


def _monte_carlo(case: FeederCase, arrays: CaseArrays, placement: Placement) -> Floats:
    """Draw the random inputs, and return a row for each draw: three indices, and 1 if a limit is broken."""
    assert case.randomness is not None
    sources, distributions, count = case.randomness
    buses, random = arrays.load_p.size, np.random.default_rng(_SEED)
    draws = np.zeros((count or max(min(_DRAWS, _BUSES_IN_ALL_DRAWS // buses), _LEAST_DRAWS), 4))
    loads = np.array([complex(bus.p_kw, bus.q_kvar) for bus in case.feeder.buses]) / BASE_KVA
    for part in np.array_split(draws, math.ceil(len(draws) * buses / _BUSES_AT_ONCE)):
        shifts = distributions.load_std_share * random.standard_normal((len(part), buses))
        net = arrays.load_p + 1j * arrays.load_q + shifts * loads
        for source, bus, p, q in zip(sources, *placement, strict=True):
            net[:, bus] -= complex(p, q) * _outputs(source, distributions, random, len(part))
        _solve_draws(arrays, net, part)
    return draws


def _outputs(source: str, distributions: Distributions, random: np.random.Generator, count: int) -> Floats:
    """Draw a unit's output as a share of its rating, `count` times."""
    if source == "solar":
        return random.beta(distributions.solar_alpha, distributions.solar_beta, count)
    if source == "wind":
        speeds_m_s = distributions.hub_scale_m_s * random.weibull(distributions.wind_shape, count)
        return wind_output(speeds_m_s, distributions)
    return np.ones(count)


@helper
def _indices(arrays: CaseArrays, loss_kw: float) -> tuple[float, float, float]:
    """Return the loss, the deviation and the inverse VSI of the flow solved last; NaN on collapse."""
    if loss_kw == math.inf:
        return math.nan, math.nan, math.nan
    deviation, margin = deviation_and_margin(arrays.grid, arrays.tree, arrays.flow)
    return loss_kw, deviation, 1.0 / (margin * margin)


@compiled
def _solve_draws(arrays: CaseArrays, net_loads: Any, draws: Floats) -> None:
    """Solve a power flow for each row of complex net loads, and fill that row of `draws`."""
    grid, tree, flow = arrays.grid, arrays.tree, arrays.flow
    for draw in range(draws.shape[0]):
        for bus in range(grid.p.size):
            grid.p[bus], grid.q[bus] = net_loads[draw, bus].real, net_loads[draw, bus].imag
        loss_kw = sweep(grid, tree, flow, SEARCH_SWEEPS, 1e-9)
        draws[draw, 0], draws[draw, 1], draws[draw, 2] = _indices(arrays, loss_kw)
        draws[draw, 3] = loss_kw == math.inf or max(excesses(grid, tree, flow)) > LIMIT_MARGIN
