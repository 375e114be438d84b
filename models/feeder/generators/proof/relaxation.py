"""The cone relaxation of placement, for solvers/bounds/branch_and_cut.py."""

from __future__ import annotations

import math

import numpy as np

from sosopt.models.feeder.generators.placement import point_of
from sosopt.models.feeder.generators.proof.program import LinearPart
from sosopt.models.feeder.generators.proof.ranges import ranges_of
from sosopt.models.feeder.generators.proof.tangents import Tangents
from sosopt.models.feeder.generators.sites import SiteScorer, spread_over
from sosopt.solvers.bounds.cutting import Rows, rows_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats, Integers


class ConeRelaxation:
    """Contains every feasible placement that breaks soft limits by at most `most_excess` in all."""

    def __init__(self, sites: SiteScorer, most_excess: float) -> None:
        self._sites, arrays = sites, sites.arrays
        ranges = ranges_of(arrays, sites.candidates, most_excess)
        linear = LinearPart(arrays, sites.candidates, ranges)
        self.program, self._at = linear.program(), linear.columns
        self._tangents = Tangents(arrays, ranges, linear)
        self._offered: set[bytes] = set()

    def cuts(self, values: Floats, tolerance: float) -> Rows:
        """Return the tangent planes that a point violates by more than `tolerance` of the objective."""
        sited = values[self._at.sited]
        # Whole sites may be closed with the bound that they have, and a limit may magnify any error.
        is_whole = np.all(np.minimum(sited, 1 - sited) <= 1e-6)
        share = tolerance / (abs(float(self.program.costs @ values)) + 1e-300)
        return self._tangents.broken_by(values, 0.0 if is_whole else min(share, 1e-3))

    def first_cuts(self, ledger: Ledger) -> Rows:
        """Return no rows: every plane is found by separation."""
        return rows_of([], self._at.size)

    def weights(self, values: Floats) -> Floats:
        """Return each binary's priority in branching. The counts of subtrees come before single sites."""
        at, weights = self._at, np.zeros(self.program.binaries)
        weights[at.more_than] = self._tangents.loss_at_stake(values) + 1e-6
        weights[at.sited] = 1e-9
        return weights

    def round_off(self, values: Floats, ledger: Ledger, clock: Clock) -> None:
        """Round fractional sites to buses, and offer the units sized there."""
        units = self._sites.data.kinds.size
        self._offer(spread_over(self._sites.candidates, values[self._at.sited], units), ledger)

    def settle(self, values: Floats, ledger: Ledger, clock: Clock) -> tuple[float, Rows]:
        """Offer the units sized at an integral point's sites, and return a row that cuts those sites off.

        The sizes are only a local optimum, so they give no bound.
        """
        buses = np.flatnonzero(values[self._at.sited] > 0.5)
        if buses.size == self._sites.data.kinds.size:
            self._offer(buses, ledger)
        others = [(column, -1.0) for column in self._at.sited[buses]]
        return -math.inf, rows_of([(others, 1.0 - buses.size)], self._at.size)

    def _offer(self, buses: Integers, ledger: Ledger) -> None:
        """Size the units at some buses, and offer them to the ledger if they beat its best."""
        genes = self._sites.genes_of(buses)
        objective, violation = self._sites.scores(genes[None])[0]
        if violation == 0 and objective < ledger.score * (1 + 1e-4) and genes.tobytes() not in self._offered:
            self._offered.add(genes.tobytes())
            placement = self._sites.size_units(genes)[0]
            if self._sites.refine(placement) < ledger.score * (1 - 1e-10):
                ledger.offer(point_of(placement), "bound")
