"""The objective as a function of the generators' active outputs alone, for estimates and for scaling."""

from __future__ import annotations

import numpy as np

from sosopt.models.opf.case import OpfCase, Parts, weighted
from sosopt.models.opf.state import flat_start
from sosopt.models.units.arrays import generator_costs, generator_emissions, generator_ripples
from sosopt.solvers.numerics.arrays import Floats

_STEP = 1e-4  # of an output, for slopes
_LOSS_SHARE = 0.1  # about so much of a further load is lost


def generator_objectives(case: OpfCase, weights: Parts, pg: Floats) -> Floats:
    """Return each generator's share of an objective, without the loss and the costs of Q."""
    curves = case.network.curves
    shares = Parts(
        cost=generator_costs(curves, pg),
        ripple=generator_ripples(curves, pg),
        emission=generator_emissions(curves, pg),
    )
    return weighted(weights, shares) + np.zeros(pg.shape)


def objective_slope(case: OpfCase) -> float:
    """Estimate what a further load of 1 per unit adds to the objective.

    Solvers get the objective divided by this, since their tolerances are absolute.
    """
    pg, weights = flat_start(case.network).pg, case.weights._replace(ripple=0.0)
    before, after = generator_objectives(case, weights, np.array([pg, pg + _STEP]))
    slopes = np.abs(after - before) / _STEP
    typical = np.median(slopes[slopes > 0]) if slopes.any() else 0.0
    return float(typical + _LOSS_SHARE * weights.loss * case.network.base_mva) or 1.0
