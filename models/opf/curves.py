"""The generators' curves at given outputs, which may have a further axis in front."""

from __future__ import annotations

import numpy as np

from sosopt.models.opf.network import Curves
from sosopt.solvers.numerics.arrays import Floats


def piecewise_costs(curves: Curves, outputs: Floats) -> Floats:
    """By output, and 0 for one without lines. The outputs may end after those of P."""
    costs = np.zeros(outputs.shape)
    for output in np.unique(curves.line_output[curves.line_output < outputs.shape[-1]]).tolist():
        own = curves.line_output == output
        costs[..., output] = (
            outputs[..., [output]] * curves.line_slope[own] + curves.line_intercept[own]
        ).max(axis=-1)
    return costs


def generator_costs(curves: Curves, outputs: Floats) -> Floats:
    coefficients = curves.polynomial[: outputs.shape[-1]].T
    return np.polynomial.polynomial.polyval(outputs, coefficients, tensor=False) + piecewise_costs(
        curves, outputs
    )


def generator_ripples(curves: Curves, pg: Floats) -> Floats:
    return curves.valve_amp * np.abs(np.sin(curves.valve_freq * (pg - curves.valve_origin)))


def generator_emissions(curves: Curves, pg: Floats) -> Floats:
    constant, linear, square, size, rate = curves.emission.T
    with np.errstate(over="ignore"):
        return constant + pg * (linear + pg * square) + size * np.exp(np.where(size, rate * pg, 0.0))
