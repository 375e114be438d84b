import numpy as np
import pytest

from sosopt.models.dispatch.period.case import DispatchCase
from sosopt.models.dispatch.period.fleet import fleet_of
from sosopt.models.dispatch.period.proof.segment_minimum import PriceTerm, clip_segment, least_on_segment
from sosopt.models.units.curves import Curve, Unit


@pytest.mark.parametrize("seed", range(10))
def test_least_on_segment_equals_a_dense_grid(seed):
    rng = np.random.default_rng(seed)
    inside = 0
    for _ in range(200):
        # Ripples from far weaker to far stronger than the quadratic's curvature.
        curve = Curve(
            10, 200, 5, 8, rng.uniform(-0.005, 0.03), 10 ** rng.uniform(-1, 2), rng.uniform(0.02, 0.1)
        )
        segments = fleet_of(DispatchCase((Unit(1, 10, 200, (curve,)),), 100)).segments.view(np.recarray)
        segment = segments[rng.integers(segments.size)]
        if rng.random() < 0.5:
            clip_segment(segment.copy(), *np.sort(rng.uniform(segment.low_mw, segment.high_mw, 2)), segment)
        grid = np.linspace(segment.low_mw, segment.high_mw, 4001)
        costs = (
            5
            + 8 * grid
            + curve.c2 * grid**2
            + np.abs(curve.valve_amp * np.sin(curve.valve_freq * (10 - grid)))
        )
        square, anchor = rng.uniform(-0.005, 0.01), rng.uniform(10, 200)
        costs += square * (grid - anchor) ** 2
        slope = -rng.choice(np.diff(costs)) / (grid[1] - grid[0])  # so that some point is stationary
        least, at_mw = least_on_segment(segment, PriceTerm(slope, square, anchor))
        assert -1e-9 <= (costs + slope * grid).min() - least <= 1e-4
        inside += segment.low_mw < at_mw < segment.high_mw
    assert inside > 20
