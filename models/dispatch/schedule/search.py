"""The hybrid's search. A beam picks the corners, and Ipopt settles the rest.

SOS searches the hourly prices that guide the beam. A fleet too large for one beam is improved group by group.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from sosopt.models.dispatch.schedule.agents import (
    AMP,
    C2,
    HIGH,
    LOW,
    Agents,
    Balances,
    balances_around,
    even_schedule,
    some_of,
    stretches_at,
    total_cost,
)
from sosopt.models.dispatch.schedule.beam import Beam
from sosopt.models.dispatch.schedule.case import ScheduleCase
from sosopt.models.dispatch.schedule.cells import Cells, cells_of
from sosopt.models.dispatch.schedule.prices import best_prices, bound_at
from sosopt.models.dispatch.schedule.subproblem import Solved, Subproblem
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_MOST_IN_BEAM = 16
_GROUP = 7
_CELLS_PER_OUTPUT, _MOST_CELLS, _FINE_CELLS = 400, 3e6, 5e6
_FIRST_WIDTHS, _WIDTH = (10, 100, 400), 30
_EVALUATIONS, _WITHOUT_VALVES = 100, 40
_PRICE_REACH = 0.03  # share of the mean price by which a gene moves one
_NEAR = 3e-4  # a schedule this close to the best gets a polish
_IDLE_SWEEPS = 4
_BRISK_GAIN = 3e-5  # of a sweep, as a share of the cost
_SETTLED = 3e-6  # the fine cells lose about so much of a bound


class ScheduleSearch:
    def __init__(self, case: ScheduleCase, agents: Agents, backend: str | None) -> None:
        self.case, self.agents, self._subproblem = case, agents, Subproblem(case, agents, backend)
        self.best: Solved | None = None
        self._smooth: Solved | None = None
        self._prices: Floats | None = None

    @property
    def is_convex(self) -> bool:
        """But for the losses."""
        rows = self.agents.stretches[self.agents.stretches[:, LOW] < self.agents.stretches[:, HIGH]]
        return not (rows[:, AMP].any() or np.any(rows[:, C2] < 0) or np.diff(self.agents.spans).max() > 1)

    @property
    def fits_one_beam(self) -> bool:
        return self.agents.ramp_up.size <= _MOST_IN_BEAM

    @functools.cached_property
    def cells(self) -> Cells:
        return _coarse_cells(self.agents)

    @functools.cached_property
    def _fine_cells(self) -> Cells:
        return cells_of(self.agents, min(_FINE_CELLS, 30_000 * self.agents.low.size))

    def smooth(self, clock: Clock) -> Solved:
        """The optimum without ripples and zones."""
        if self._smooth is None:
            self._smooth = self._subproblem.smoothed(even_schedule(self.case, self.agents), clock)
        return self._smooth

    def polish(self, outputs: Floats, clock: Clock) -> Solved:
        found = self._subproblem.polish(outputs, clock)
        if found.cost < (self.best.cost if self.best else math.inf):
            self.best = found
        return found

    def balances(self, clock: Clock) -> Balances:
        anchor = np.clip(
            np.nan_to_num((self.best or self.smooth(clock)).outputs), self.agents.low, self.agents.high
        )
        return balances_around(self.case, self.agents, anchor)

    def prices(self, clock: Clock) -> Floats:
        """Those with the highest bound."""
        if self._prices is None:
            smooth = self.smooth(clock)
            start = smooth.prices if smooth.cost < math.inf else np.zeros(smooth.prices.size)
            self._prices = best_prices(
                self.agents, self.cells, self.balances(clock), start, 1e-6, 1000, clock
            )[0]
        return self._prices

    def bound(self, prices: Floats, clock: Clock) -> float:
        return bound_at(self.agents, self._fine_cells, self.balances(clock), prices)[0]

    def quick_bound(self) -> float:
        """On the coarse cells, at the prices that are known."""
        if self._smooth is None:
            return -math.inf
        prices = np.nan_to_num(self._smooth.prices) if self._prices is None else self._prices
        return bound_at(self.agents, self.cells, self.balances(Clock()), prices)[0]

    def is_settled(self, clock: Clock) -> bool:
        """Whether the best schedule's own prices show that a search would gain nothing."""
        return self.best is not None and self.best.cost - self.bound(
            self.best.prices, clock
        ) <= _SETTLED * abs(self.best.cost)

    def widen_beams(self, ledger: Ledger, clock: Clock) -> None:
        prices = self.prices(clock.share(0.5))
        for width in _FIRST_WIDTHS:
            for outputs in Beam(self.agents, self.cells, self.balances(clock)).schedules(
                prices, width, 3, clock
            ):
                self._offer(self.polish(outputs, clock), ledger)

    def price_encoding(self, clock: Clock) -> Encoding:
        prices, beam = self.prices(clock), Beam(self.agents, self.cells, self.balances(clock))
        reach, found = _PRICE_REACH * np.abs(prices).mean(), dict[bytes, Solved]()

        polished: dict[int, float] = {}

        def evaluate(genes: Floats, _: None) -> tuple[float, float]:
            for outputs in beam.schedules(prices + reach * genes, _WIDTH, 1, clock):
                cost = total_cost(self.agents, outputs)
                if self.best and cost > self.best.cost + _NEAR * abs(self.best.cost):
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
        return Encoding(
            Landscape(evaluate, None, *ends),
            decode,
            weight=100,
            default_evaluations=_EVALUATIONS if self.agents.stretches[:, AMP].any() else _WITHOUT_VALVES,
        )

    def sweep_groups(self, ledger: Ledger, seed: int, clock: Clock) -> None:
        """Each sweep deals the agents into groups, and gives each a beam for the total that it has."""
        random, idle = np.random.default_rng(seed), 0
        movable = np.flatnonzero((self.agents.low < self.agents.high).any(axis=0))
        prices = self.prices(clock.share(0.2))
        outputs = (self.best or self.smooth(clock)).outputs.copy()
        while idle < _IDLE_SWEEPS and not clock.stop_reason:
            before, weights, beams = ledger.score, self.balances(clock).weights, clock.share(0.8)
            for members in np.array_split(random.permutation(movable), math.ceil(movable.size / _GROUP)):
                ledger.report("searching")
                if not beams.stop_reason:
                    outputs[:, members] = self._improved(
                        members, outputs[:, members], weights[:, members].copy(), prices, beams
                    )
            # A polish takes as long as many sweeps, and so waits until they gain little.
            if not before - ledger.offer(outputs.ravel(), "search") > _BRISK_GAIN * abs(before):
                self._offer(self.polish(outputs, clock), ledger)
                outputs = (
                    ledger.best.point.reshape(outputs.shape).copy()
                    if ledger.best
                    else self.smooth(clock).outputs.copy()
                )
            idle = 0 if before - ledger.score > 1e-5 * abs(ledger.score) else idle + 1

    def _improved(
        self, members: Integers, outputs: Floats, weights: Floats, prices: Floats, clock: Clock
    ) -> Floats:
        group, nothing = some_of(self.agents, members), np.zeros(len(outputs))
        cells, balances = (
            _coarse_cells(group),
            Balances(weights, (weights * outputs).sum(axis=1), nothing, nothing),
        )
        prices = best_prices(group, cells, balances, prices, 1e-4, 60, clock)[0]
        held = stretches_at(group, outputs)
        is_allowed = np.all((held[..., LOW] - 1e-6 <= outputs) & (outputs <= held[..., HIGH] + 1e-6))
        found = Beam(group, cells, balances).schedules(prices, _WIDTH, 1, clock)
        return min(
            [outputs] * bool(is_allowed) + found, key=lambda one: total_cost(group, one), default=outputs
        )

    @staticmethod
    def _offer(found: Solved, ledger: Ledger) -> None:
        if found.cost < ledger.score:
            ledger.offer(found.outputs.ravel(), "search")


def _coarse_cells(agents: Agents) -> Cells:
    return cells_of(agents, min(_CELLS_PER_OUTPUT * agents.low.size, _MOST_CELLS))
