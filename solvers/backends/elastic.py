"""A smooth program for Ipopt whose limits may be broken at a price.

The price is linear in the excess, so that few limits are broken, each by much, and not all by a little.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

from sosopt.solvers.backends.ipopt_backends import Instance, Program, open_backend
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import FEASIBLE_VIOLATION

Rows = tuple[casadi.SX, Any, Any]  # expressions, with their lower and upper limits


class Stretched(NamedTuple):
    values: Floats
    pressures: Floats  # by limit: what widening it by 1 would save, positive at its upper end


def joined(rows: Sequence[Rows]) -> tuple[casadi.SX, Floats, Floats]:
    """Stack groups of rows, with a lower and an upper limit for each row."""
    lower, upper = (
        np.concatenate([np.broadcast_to(group[end], group[0].numel()) for group in rows]) for end in (1, 2)
    )
    return casadi.vertcat(*(body for body, _, _ in rows)), lower, upper


class ElasticProgram:
    """Minimises the priced excess over `limits`, while the `laws` hold."""

    def __init__(
        self,
        variables: casadi.SX,
        parameters: casadi.SX,
        laws: Sequence[Rows],
        limits: Sequence[Rows],
        backend: str | None,
        options: Mapping[str, Any],
    ) -> None:
        (law, *self._law_ends), (limited, *self._ends) = joined(laws), joined(limits)
        # An excess for each finite end: first those below the lower ends, then those above the upper ones.
        sides, self._owners = np.nonzero(np.isfinite(self._ends))
        count = self._owners.size
        excesses, prices = casadi.SX.sym("excess", count), casadi.SX.sym("price", count)
        self._signs = 1.0 - 2.0 * sides
        shifts = casadi.DM.triplet(
            self._owners.tolist(), list(range(count)), casadi.DM(self._signs), limited.numel(), count
        )
        program = Program(
            casadi.vertcat(variables, excesses),
            casadi.vertcat(parameters, prices),
            casadi.dot(prices, excesses),
            casadi.vertcat(law, limited + casadi.mtimes(shifts, excesses)),
        )
        self._backend = open_backend(backend, program, options)
        self._measure = casadi.Function("measure", [variables, parameters], [law, limited])

    def solve(
        self, start: Floats, parameters: Floats, lower: Floats, upper: Floats, prices: Floats, clock: Clock
    ) -> Stretched | None:
        """Minimise the priced excess from a start.

        `prices` has a row for the lower limits and one for the upper. An end with an infinite price must
        hold, and one with a price of 0 is left out. Returns None unless Ipopt converges to a point at which
        the laws hold.
        """
        start, own_prices = np.clip(start, lower, upper), prices[np.isfinite(self._ends)]
        is_elastic = (own_prices > 0) & (own_prices < math.inf)
        limited = self._measure(start, parameters)[1].full().ravel()
        ends = np.array(self._ends)[np.isfinite(self._ends)]
        excesses = np.maximum(self._signs * (ends - limited[self._owners]), 0.0) * is_elastic
        instance = Instance(
            np.r_[start, excesses],
            np.r_[parameters, np.where(is_elastic, own_prices, 0.0)],
            np.r_[lower, np.zeros(excesses.size)],
            np.r_[upper, np.where(is_elastic, math.inf, 0.0)],
            np.r_[self._law_ends[0], np.where(prices[0] > 0, self._ends[0], -math.inf)],
            np.r_[self._law_ends[1], np.where(prices[1] > 0, self._ends[1], math.inf)],
        )
        status, values, multipliers = self._backend.solve(instance, clock)
        law = self._measure(values[: start.size], parameters)[0].full().ravel()
        error = np.maximum(self._law_ends[0] - law, law - self._law_ends[1]).max()
        if status not in ("solved", "acceptable") or not error <= FEASIBLE_VIOLATION:
            return None
        return Stretched(values[: start.size], multipliers[law.size :])
