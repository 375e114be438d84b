"""The state that SOS and PSO share, and the compiled loop that drives either.

An algorithm is one function, `propose`, that writes a trial and names the member it challenges.
The loop evaluates the trial, and the better of the two stays.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import compiled, helper

# Slots of Population.counters.
EVALUATIONS, AGE, BEST, PARTNER, LOGGED = range(5)


class Population(NamedTuple):
    lower: Floats
    upper: Floats
    integer: Flags
    members: Floats  # one row each; for PSO, each particle's best position
    objectives: Floats
    violations: Floats
    memory: Floats  # rows that the algorithm keeps between trials
    trial: Floats
    counters: Integers  # AGE counts evaluations since the members were last drawn afresh
    stream: NDArray[np.uint64]
    log: Floats  # (evaluations, objective) whenever the best member improves and is feasible


@helper
def uniform(stream: NDArray[np.uint64]) -> float:
    """Return the next number in [0, 1) from a SplitMix64 stream (Steele, Lea and Flood 2014)."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@helper
def random_gene(state: Population, gene: int) -> float:
    # Half a step more on either side gives an integer's end values their full share.
    margin = 0.5 if state.integer[gene] else 0.0
    low = state.lower[gene] - margin
    return low + uniform(state.stream) * (state.upper[gene] + margin - low)


@helper
def keep_in_box(state: Population) -> None:
    """Round the trial's integer genes, and clip all its genes to their limits."""
    for gene in range(state.trial.size):
        value = state.trial[gene]
        value = np.rint(value) if state.integer[gene] else value
        value = state.lower[gene] if value < state.lower[gene] else value
        state.trial[gene] = state.upper[gene] if value > state.upper[gene] else value


@helper
def beats(objective: float, violation: float, rival_objective: float, rival_violation: float) -> bool:
    """Compare two points by Deb's rules (2000): the smaller violation wins, then the smaller objective."""
    if violation != rival_violation:
        return violation < rival_violation
    return objective < rival_objective


@compiled
def accept(state: Population, member: int, objective: float, violation: float) -> bool:
    """Count an evaluation, and let the trial replace `member` if it is better. True for a new best."""
    counters = state.counters
    if math.isnan(objective) or math.isnan(violation) or objective == math.inf:
        objective = violation = math.inf
    age = counters[AGE]
    counters[AGE] += 1
    counters[EVALUATIONS] += 1
    if age >= state.objectives.size and not beats(
        objective, violation, state.objectives[member], state.violations[member]
    ):
        return False
    best = counters[BEST]
    leads = age == 0 or beats(objective, violation, state.objectives[best], state.violations[best])
    for gene in range(state.trial.size):
        state.members[member, gene] = state.trial[gene]
    state.objectives[member] = objective
    state.violations[member] = violation
    if leads:
        counters[BEST] = member
        if violation == 0.0:
            state.log[counters[LOGGED], 0] = counters[EVALUATIONS]
            state.log[counters[LOGGED], 1] = objective
            counters[LOGGED] += 1
    return leads


@compiled
def advance(
    propose: Callable[[Population], int],
    kernel: Callable[[Floats, Any], tuple[float, float]],
    data: Any,
    state: Population,
    evaluations: int,
    target: float,
) -> None:
    """Evaluate so many trials, or fewer if one reaches `target` or the log fills up."""
    for _ in range(evaluations):
        member = propose(state)
        objective, violation = kernel(state.trial, data)
        if accept(state, member, objective, violation) and (
            (violation == 0.0 and objective <= target) or state.counters[LOGGED] == state.log.shape[0]
        ):
            return
