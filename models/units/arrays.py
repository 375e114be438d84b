"""The curves of many generators as arrays, with higher powers and piecewise linear costs.

The functions take outputs whose last axis runs over the generators, and return a value for each output.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosopt.models.units.expressions import cost_line, emission, polynomial_terms, ripple
from sosopt.solvers.numerics.arrays import Floats, Integers


class Curves(NamedTuple):
    """Costs in $/h and emissions in t/h. The outputs are every generator's P, and then every one's Q."""

    polynomial: Floats  # by output and degree
    line_output: Integers  # by cost line, in rising order; an output's cost is the highest of its lines
    line_slope: Floats
    line_intercept: Floats
    valve_amp: Floats  # by generator
    valve_freq: Floats
    valve_origin: Floats
    emission: Floats  # by generator: e0, e1, e2, and the exponential's size and rate


def piecewise_costs(curves: Curves, outputs: Floats) -> Floats:
    """Return each output's piecewise linear cost, or 0 if it has none. The Q outputs may be left out."""
    costs = np.zeros(outputs.shape)
    for output in np.unique(curves.line_output[curves.line_output < outputs.shape[-1]]).tolist():
        own = curves.line_output == output
        lines = cost_line(curves.line_slope[own], curves.line_intercept[own], outputs[..., [output]])
        costs[..., output] = lines.max(axis=-1)
    return costs


def generator_costs(curves: Curves, outputs: Floats) -> Floats:
    """Return each output's polynomial cost plus its piecewise linear one. The Q outputs may be left out."""
    coefficients = curves.polynomial[: outputs.shape[-1]].T
    return sum(polynomial_terms(coefficients, outputs)) + piecewise_costs(curves, outputs)


def generator_ripples(curves: Curves, pg: Floats) -> Floats:
    """Return what its valve points add to each generator's cost."""
    return ripple(np, curves.valve_amp, curves.valve_freq, curves.valve_origin, pg)


@np.errstate(over="ignore")
def generator_emissions(curves: Curves, pg: Floats) -> Floats:
    return emission(np, list(curves.emission.T), pg)
