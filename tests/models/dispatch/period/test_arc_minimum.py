import math

import numpy as np
import pytest

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.fleet import abs_sine, fleet_of
from sosopt.models.dispatch.period.proof.arc_minimum import Tilt, clip_arc, least_on_arc
from sosopt.models.units.curves import Curve, Unit


def test_the_polynomial_sine_equals_the_library():
    for angle in np.random.default_rng(0).uniform(-50, 50, 2000):
        assert abs_sine(angle) == pytest.approx(abs(math.sin(angle)), abs=3e-14)


@pytest.mark.parametrize("seed", range(10))
def test_least_on_arc_equals_a_dense_grid(seed):
    rng = np.random.default_rng(seed)
    inside = 0
    for _ in range(200):
        # Ripples from far weaker to far stronger than the quadratic's curvature.
        curve = Curve(
            10, 200, 5, 8, rng.uniform(-0.005, 0.03), 10 ** rng.uniform(-1, 2), rng.uniform(0.02, 0.1)
        )
        arcs = fleet_of(DispatchCase((Unit(1, 10, 200, (curve,)),), 100)).arcs.view(np.recarray)
        arc = arcs[rng.integers(arcs.size)]
        if rng.random() < 0.5:
            clip_arc(arc, *np.sort(rng.uniform(arc.low_mw, arc.high_mw, 2)))
        grid = np.linspace(arc.low_mw, arc.high_mw, 4001)
        costs = (
            5
            + 8 * grid
            + curve.c2 * grid**2
            + np.abs(curve.valve_amp * np.sin(curve.valve_freq * (10 - grid)))
        )
        bend, anchor = rng.uniform(-0.005, 0.01), rng.uniform(10, 200)
        costs += bend * (grid - anchor) ** 2
        slope = -rng.choice(np.diff(costs)) / (grid[1] - grid[0])  # so that some point is stationary
        least, at_mw = least_on_arc(arc, Tilt(slope, bend, anchor))
        assert -1e-9 <= (costs + slope * grid).min() - least <= 1e-4
        inside += arc.low_mw < at_mw < arc.high_mw
    assert inside > 20
