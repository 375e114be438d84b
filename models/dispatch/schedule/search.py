"""The hybrid's search for a schedule. A beam search picks the breakpoints, and Ipopt solves for the rest.

SOS searches the prices that guide the beam. A fleet too large for one beam is improved group by group.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from sosopt.models.dispatch.schedule.beam import Beam
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.dispatch.schedule.cells import Cells, cells_of
from sosopt.models.dispatch.schedule.prices import best_prices, lagrangian_bound
from sosopt.models.dispatch.schedule.resources import (
    AMP,
    C2,
    HIGH,
    LOW,
    LinearBalances,
    Resources,
    linearised_balances,
    proportional_schedule,
    ranges_at,
    subset_of,
    total_cost,
)
from sosopt.models.dispatch.schedule.subproblem import Solved, Subproblem
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_MOST_IN_BEAM = 16  # resources
_GROUP = 7  # resources that are rescheduled together, where there are more
_CELLS_PER_OUTPUT, _MOST_CELLS, _FINE_CELLS = 400, 3e6, 5e6
_FIRST_WIDTHS, _WIDTH = (10, 100, 400), 30
_EVALUATIONS, _EVALUATIONS_WITHOUT_VALVES = 100, 40
_PRICE_REACH = 0.03  # share of the mean price by which a gene moves one
_WORTH_POLISHING = 3e-4  # the share of the best cost within which a schedule gets a polish
_IDLE_SWEEPS = 4
_LARGE_GAIN = 3e-5  # of a sweep, as a share of the cost
_SETTLED = 3e-6  # the fine cells lose about so much of a bound


class ScheduleSearch:
    """The steps of the search, and the best schedule and the prices that it shares with the proof."""

    def __init__(self, case: ScheduleCase, resources: Resources, backend: str | None) -> None:
        self.case, self.resources = case, resources
        self._subproblem = Subproblem(case, resources, backend)
        self.best: Solved | None = None
        self._smooth: Solved | None = None
        self._prices: Floats | None = None

    @property
    def is_convex(self) -> bool:
        """Tell whether the problem is convex apart from its losses."""
        ranges = self.resources.ranges
        movable = ranges[ranges[:, LOW] < ranges[:, HIGH]]
        has_zones_or_fuels = np.diff(self.resources.spans).max() > 1
        return not (movable[:, AMP].any() or np.any(movable[:, C2] < 0) or has_zones_or_fuels)

    @property
    def fits_one_beam(self) -> bool:
        return self.resources.ramp_up.size <= _MOST_IN_BEAM

    @functools.cached_property
    def cells(self) -> Cells:
        """Return the coarse cells, on which the prices are searched and the beams are guided."""
        return _coarse_cells(self.resources)

    @functools.cached_property
    def _fine_cells(self) -> Cells:
        return cells_of(self.resources, min(_FINE_CELLS, 30_000 * self.resources.low.size))

    def smooth(self, clock: Clock) -> Solved:
        """Return the optimum without ripples and zones."""
        if self._smooth is None:
            self._smooth = self._subproblem.smoothed(proportional_schedule(self.case, self.resources), clock)
        return self._smooth

    def polish(self, outputs: Floats, clock: Clock) -> Solved:
        """Return Ipopt's local optimum near a schedule, and keep it if it is the best so far."""
        found = self._subproblem.polish(outputs, clock)
        if found.cost < (self.best.cost if self.best else math.inf):
            self.best = found
        return found

    def balances(self, clock: Clock) -> LinearBalances:
        """Return the balances, linearised at the best schedule so far."""
        outputs = np.nan_to_num((self.best or self.smooth(clock)).outputs)
        anchor = np.clip(outputs, self.resources.low, self.resources.high)
        return linearised_balances(self.case, self.resources, anchor)

    def prices(self, clock: Clock) -> Floats:
        """Return the prices with the highest Lagrangian bound. They are searched for only once."""
        if self._prices is None:
            smooth = self.smooth(clock)
            start = smooth.prices if smooth.cost < math.inf else np.zeros(smooth.prices.size)
            balances = self.balances(clock)
            self._prices, _ = best_prices(self.resources, self.cells, balances, start, 1e-6, 1000, clock)
        return self._prices

    def bound(self, prices: Floats, clock: Clock) -> float:
        """Return the Lagrangian bound at given prices, on the fine cells."""
        return lagrangian_bound(self.resources, self._fine_cells, self.balances(clock), prices)[0]

    def quick_bound(self) -> float:
        """Return the Lagrangian bound on the coarse cells, at prices that are already known."""
        if self._smooth is None:
            return -math.inf
        prices = np.nan_to_num(self._smooth.prices) if self._prices is None else self._prices
        return lagrangian_bound(self.resources, self.cells, self.balances(Clock()), prices)[0]

    def is_settled(self, clock: Clock) -> bool:
        """Tell whether the best schedule's own prices prove that a search would gain nothing."""
        if self.best is None:
            return False
        return self.best.cost - self.bound(self.best.prices, clock) <= _SETTLED * abs(self.best.cost)

    def run_widening_beams(self, ledger: Ledger, clock: Clock) -> None:
        """Run ever wider beams at the best prices, and offer their polished schedules to the ledger."""
        prices = self.prices(clock.share(0.5))
        for width in _FIRST_WIDTHS:
            beam = Beam(self.resources, self.cells, self.balances(clock))
            for outputs in beam.schedules(prices, width, 3, clock):
                self._offer(self.polish(outputs, clock), ledger)

    def price_encoding(self, clock: Clock) -> Encoding:
        """Return the encoding in which a gene shifts one period's price, and a beam gives the schedule."""
        prices, beam = self.prices(clock), Beam(self.resources, self.cells, self.balances(clock))
        reach = _PRICE_REACH * np.abs(prices).mean()
        found: dict[bytes, Solved] = {}  # the genes that gave a new best schedule
        polished: dict[int, float] = {}  # costs, by the hash of a schedule in whole MW

        def evaluate(genes: Floats, _: None) -> tuple[float, float]:
            for outputs in beam.schedules(prices + reach * genes, _WIDTH, 1, clock):
                cost = total_cost(self.resources, outputs)
                if self.best and cost > self.best.cost + _WORTH_POLISHING * abs(self.best.cost):
                    return cost, 0.0
                if (key := hash(outputs.round().tobytes())) not in polished:
                    solved = self.polish(outputs, clock)
                    polished[key] = solved.cost
                    if solved is self.best:
                        found[genes.tobytes()] = solved
                return polished[key], 0.0
            return math.inf, math.inf

        def decode(genes: Floats) -> Floats | None:
            return found[genes.tobytes()].outputs.ravel() if genes.tobytes() in found else None

        ends = np.full(prices.size, -1.0), np.ones(prices.size)
        has_valves = self.resources.ranges[:, AMP].any()
        return Encoding(
            Landscape(evaluate, None, *ends),
            decode,
            weight=100,
            default_evaluations=_EVALUATIONS if has_valves else _EVALUATIONS_WITHOUT_VALVES,
        )

    def improve_by_groups(self, ledger: Ledger, seed: int, clock: Clock) -> None:
        """Deal the resources into random groups and reschedule each, until such sweeps gain nothing."""
        random, idle = np.random.default_rng(seed), 0
        movable = np.flatnonzero((self.resources.low < self.resources.high).any(axis=0))
        prices = self.prices(clock.share(0.2))
        outputs = (self.best or self.smooth(clock)).outputs.copy()
        while idle < _IDLE_SWEEPS and not clock.stop_reason:
            before, weights = ledger.score, self.balances(clock).weights
            beam_clock = clock.share(0.8)
            for members in np.array_split(random.permutation(movable), math.ceil(movable.size / _GROUP)):
                ledger.report("searching")
                if not beam_clock.stop_reason:
                    outputs[:, members] = self._reschedule_group(
                        members, outputs[:, members], weights[:, members].copy(), prices, beam_clock
                    )
            # A polish takes as long as many sweeps, and so waits until they gain little.
            gain = before - ledger.offer(outputs.ravel(), "search")
            if not gain > _LARGE_GAIN * abs(before):
                self._offer(self.polish(outputs, clock), ledger)
                restart = ledger.best.point if ledger.best else self.smooth(clock).outputs
                outputs = restart.reshape(outputs.shape).copy()
            idle = 0 if before - ledger.score > 1e-5 * abs(ledger.score) else idle + 1

    def _reschedule_group(
        self, members: Integers, outputs: Floats, weights: Floats, prices: Floats, clock: Clock
    ) -> Floats:
        """Return a group's cheapest outputs that a beam finds for the power that it delivers now."""
        group = subset_of(self.resources, members)
        cells, no_slack = _coarse_cells(group), np.zeros(len(outputs))
        balances = LinearBalances(weights, (weights * outputs).sum(axis=1), no_slack, no_slack)
        prices = best_prices(group, cells, balances, prices, 1e-4, 60, clock)[0]
        held = ranges_at(group, outputs)
        is_allowed = np.all((held[..., LOW] - 1e-6 <= outputs) & (outputs <= held[..., HIGH] + 1e-6))
        found = Beam(group, cells, balances).schedules(prices, _WIDTH, 1, clock)
        candidates = [outputs, *found] if is_allowed else found
        return min(candidates, key=lambda candidate: total_cost(group, candidate), default=outputs)

    @staticmethod
    def _offer(found: Solved, ledger: Ledger) -> None:
        """Offer a schedule to the ledger, if it is cheaper than the ledger's best."""
        if found.cost < ledger.score:
            ledger.offer(found.outputs.ravel(), "search")


def _coarse_cells(resources: Resources) -> Cells:
    return cells_of(resources, min(_CELLS_PER_OUTPUT * resources.low.size, _MOST_CELLS))
