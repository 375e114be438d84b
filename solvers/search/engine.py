"""Runs SOS or PSO on a kernel, in slices, so that the clock and a callback can stop it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError
from sosopt.solvers.numerics.arrays import Flags, Floats
from sosopt.solvers.numerics.jit import functions_in_tuples
from sosopt.solvers.search import pso, sos
from sosopt.solvers.search.population import AGE, BEST, EVALUATIONS, LOGGED, Population, advance, beats

_ALGORITHMS: dict[str, Any] = {"sos": sos, "pso": pso}
DEFAULT_EVALUATIONS = 200_000
_MOST_GENES = 20_000_000  # members times variables: about 0.5 GB with PSO's memory
_SLICE_S = 0.02

GENES_TYPE = numba.float64[::1]
KERNEL_RESULT_TYPE = numba.types.UniTuple(numba.float64, 2)
Improvement = Callable[[Floats, int, Clock], tuple[float, float, int]]
"""Changes genes in place, within so many evaluations. Gives the objective, the violation and the count."""


@dataclass(frozen=True)
class Landscape:
    """A function to be minimised over a box: `kernel(genes, data)` gives (objective, violation).

    The violation is 0 for a feasible point. A kernel may repair `genes` in place. A numba kernel is called
    from compiled code; any other is called from Python.
    """

    kernel: Callable[[Floats, Any], tuple[float, float]]
    data: Any
    lower: Floats
    upper: Floats
    integer: Flags | None = None
    data_type: Any = None  # numba's type of `data`, where it cannot be inferred


class Search:
    """A population on a landscape. It minimises, and one seed gives one sequence of trials."""

    def __init__(
        self,
        landscape: Landscape,
        *,
        algorithm: str,
        population: int,
        seed: int,
        iterations: int | None = None,
        max_evaluations: int | None = None,
        default_evaluations: int = DEFAULT_EVALUATIONS,
    ) -> None:
        module = _ALGORITHMS[algorithm]
        self._state = _empty_population(landscape, population, seed)
        self._advance = _bind(module.propose, landscape, self._state)
        self._slice = 1
        self.population = population
        self.evaluations_per_iteration = population * module.TRIALS_PER_MEMBER
        self.history: list[tuple[int, float]] = []
        """(evaluations, best feasible objective so far), at each improvement."""

        limits = []
        if iterations is not None:
            limits.append((population + iterations * self.evaluations_per_iteration, "iterations"))
        if max_evaluations is not None or iterations is None:
            limits.append((max_evaluations or default_evaluations, "max_evaluations"))
        self.budget, self._budget_reason = min(limits)

    @property
    def evaluations(self) -> int:
        return int(self._state.counters[EVALUATIONS])

    @property
    def iterations(self) -> int:
        return max(self.evaluations - self.population, 0) // self.evaluations_per_iteration

    @property
    def best_genes(self) -> Floats:
        return self._state.members[self._state.counters[BEST]].copy()

    @property
    def best_objective(self) -> float:
        return float(self._state.objectives[self._state.counters[BEST]])

    @property
    def best_violation(self) -> float:
        return float(self._state.violations[self._state.counters[BEST]])

    def run(
        self, clock: Clock, *, target: float = -math.inf, callback: Callable[[Search], object] | None = None
    ) -> str:
        """Search until a stopping rule applies, and name it. `callback` follows each iteration."""
        while True:
            if callback is None:
                until = self.budget
            else:
                until = self.population + (self.iterations + 1) * self.evaluations_per_iteration
            reason = self.advance(until - self.evaluations, clock, target=target)
            if callback is not None and self.evaluations == until and callback(self):
                return "callback"
            if reason:
                return reason

    def advance(self, evaluations: int, clock: Clock, *, target: float = -math.inf) -> str | None:
        """Make so many more trials. If a stopping rule applies, stop there and name it."""
        until = min(self.evaluations + evaluations, self.budget)
        while self.evaluations < until:
            started_s = clock.elapsed_s
            try:
                self._advance(self._state, min(self._slice, until - self.evaluations), target)
            finally:
                self._drain_log()
            took_s = clock.elapsed_s - started_s
            self._slice = min(self._slice * 4, 1 << 16) if took_s < _SLICE_S else max(self._slice // 2, 1)
            if self.best_violation == 0.0 and self.best_objective <= target:
                return "bound_reached"
            if self.evaluations < self.budget and clock.stop_reason:
                return clock.stop_reason
        return self._budget_reason if self.evaluations == self.budget else None

    def restart(self) -> None:
        """Draw all members afresh. The random stream, the count and the history go on."""
        self._state.counters[AGE] = 0

    def adopt(self, genes: Floats, objective: float, violation: float = 0.0) -> None:
        """Put a point that was improved elsewhere in the best member's place."""
        state, best = self._state, self._state.counters[BEST]
        if beats(objective, violation, self.best_objective, self.best_violation):
            state.members[best] = np.clip(genes, state.lower, state.upper)
            state.objectives[best], state.violations[best] = objective, violation

    def improve_best(self, improve: Improvement, clock: Clock) -> None:
        """Run a local search from the best member. Its evaluations come out of the same budget."""
        if self.evaluations == self.budget:
            return
        genes = self.best_genes
        objective, violation, evaluations = improve(genes, self.budget - self.evaluations, clock)
        self._state.counters[EVALUATIONS] += evaluations
        self.adopt(genes, objective, violation)
        if violation == 0.0:
            self._record(self.evaluations, objective)

    def _record(self, evaluations: int, objective: float) -> None:
        if not self.history or objective < self.history[-1][1]:
            self.history.append((evaluations, objective))

    def _drain_log(self) -> None:
        """Move the improvements that compiled code has logged into the history."""
        for evaluations, objective in self._state.log[: self._state.counters[LOGGED]].tolist():
            self._record(int(evaluations), objective)
        self._state.counters[LOGGED] = 0


def _empty_population(landscape: Landscape, size: int, seed: int) -> Population:
    """Check the landscape's bounds, and allocate a population that has not been drawn yet."""
    lower, upper = np.array(landscape.lower, float), np.array(landscape.upper, float)
    genes = lower.size
    if size * max(genes, 1) > _MOST_GENES:
        raise InputError(
            f"population: {size:,} members of {genes:,} variables exceed the limit of {_MOST_GENES:,} values"
        )
    integer = np.zeros(genes, bool) if landscape.integer is None else np.array(landscape.integer, bool)
    lower[integer], upper[integer] = np.ceil(lower[integer]), np.floor(upper[integer])
    for gene in np.flatnonzero(~(np.isfinite(upper - lower) & (lower <= upper))):
        raise InputError(
            f"bounds of variable {gene}: [{landscape.lower[gene]:g}, {landscape.upper[gene]:g}] must be "
            f"finite and hold at least one {'integer' if integer[gene] else 'value'}"
        )
    return Population(
        lower=lower,
        upper=upper,
        integer=integer,
        members=np.tile(lower, (size, 1)),
        objectives=np.full(size, math.inf),
        violations=np.full(size, math.inf),
        memory=np.zeros((2 * size, genes)),
        trial=np.zeros(genes),
        counters=np.zeros(LOGGED + 1, np.int64),
        stream=np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64),
        log=np.zeros((256, 2)),
    )


def _bind(propose: Any, landscape: Landscape, state: Population) -> Callable[[Population, int, float], None]:
    """Return the search loop for an algorithm and a kernel, compiled if the kernel is."""
    if not is_jitted(landscape.kernel):
        return functools.partial(advance.py_func, propose, landscape.kernel, landscape.data)
    # Passed by signature and not by identity, functions leave the loop fit for the disk cache.
    state_type = numba.typeof(state)
    data_type = landscape.data_type or numba.typeof(landscape.data)
    propose_type = numba.types.FunctionType(numba.int64(state_type))
    kernel: Any = landscape.kernel
    with functions_in_tuples():
        kernel_type = numba.types.FunctionType(KERNEL_RESULT_TYPE(GENES_TYPE, data_type))
        kernel.compile((GENES_TYPE, data_type))
        loop = advance.compile((propose_type, kernel_type, data_type, state_type, numba.int64, numba.float64))
    return functools.partial(loop, propose, landscape.kernel, landscape.data)
