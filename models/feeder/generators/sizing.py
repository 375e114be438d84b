"""Finds locally optimal sizes for given buses, by sequential quadratic programming in a trust region."""

from __future__ import annotations

import math
from typing import NamedTuple

from sosopt.models.feeder.generators.placement import (
    CaseArrays,
    Placement,
    empty_placement,
    mean_total,
    score_placement,
)
from sosopt.models.feeder.generators.sizing_step import (
    HARD_PRICE,
    Step,
    empty_step,
    write_size_limits,
    write_step,
)
from sosopt.solvers.numerics.by_reference import by_reference
from sosopt.solvers.numerics.jit import helper
from sosopt.solvers.numerics.small_qp import solve_qp
from sosopt.solvers.search.population import beats

NO_UNIT = -1
_FIRST_SHARES = (0.6, 0.15, 0.0, 1.0)  # of the room for generation; the next is tried if one has no flow


@by_reference
class Sizer(NamedTuple):
    """Holds the arrays that the sizing works in, and its stopping rules."""

    arrays: CaseArrays
    step: Step
    trial: Placement
    most_steps: int
    least_gain: float  # share of the objective that a step must promise for another to follow
    idle: int = NO_UNIT  # a unit that keeps its size


def new_sizer(arrays: CaseArrays, typical_objective: float, *, is_thorough: bool = False) -> Sizer:
    """Return a sizer whose tolerances suit the search, or with `is_thorough` a final answer."""
    effort = (60, 1e-13) if is_thorough else (25, 1e-5)
    return Sizer(
        arrays, empty_step(arrays, typical_objective), empty_placement(arrays.mean_output.size), *effort
    )


@helper
def copy_placement(source: Placement, target: Placement) -> None:
    for unit in range(source.p.size):
        target.bus[unit], target.p[unit], target.q[unit] = source.bus[unit], source.p[unit], source.q[unit]


@helper
def size_afresh(sizer: Sizer, placement: Placement) -> tuple[float, float]:
    """Size the units from equal starting sizes, and return the objective and the violation.

    The outcome thus depends on the buses alone.
    """
    arrays, outputs = sizer.arrays, 1e-300
    for mean in arrays.mean_output:
        outputs += mean
    room = max(min(arrays.max_p, arrays.max_total / outputs) - arrays.min_p, 0.0)
    objective = violation = math.inf
    for share in _FIRST_SHARES:
        for unit in range(placement.p.size):
            placement.p[unit] = arrays.min_p + share * room
            placement.q[unit] = 0.5 * (arrays.least_q_per_p + arrays.most_q_per_p) * placement.p[unit]
        objective, violation = resize(sizer, placement)
        if objective < math.inf:
            break
    return objective, violation


@helper
def resize(sizer: Sizer, placement: Placement) -> tuple[float, float]:
    """Improve a placement's sizes in place, and return its objective and violation.

    The sizes must start within their limits.
    """
    arrays, step, trial, qp = sizer.arrays, sizer.step, sizer.trial, sizer.step.qp
    copy_placement(placement, trial)
    for row in range(qp.duals.size):
        qp.duals[row] = 0.0
    best, least_merit = (math.inf, math.inf), math.inf
    radius, moved, is_last = math.inf, 0.0, False
    for _ in range(sizer.most_steps):
        score = score_placement(arrays, trial) if is_last else write_step(arrays, step, trial)
        if beats(score[0], score[1], best[0], best[1]):
            best = score
            copy_placement(trial, placement)
        # If the last step breaks a limit only slightly, further steps may mend that.
        if best[0] == math.inf or (is_last and (score[1] == 0.0 or score[1] > 1e-4)):
            break
        if is_last:
            is_last = False
            continue
        merit = score[0] + HARD_PRICE * step.typical_objective * score[1]
        # A step along a curved limit breaks it a little, and the next mends that. So only a step without
        # a power flow is taken back.
        if merit <= least_merit:
            radius = max(radius, 2.0 * moved)
        elif moved:
            radius = 0.5 * moved
        least_merit, moved = min(least_merit, merit), 0.0
        if merit == math.inf:
            copy_placement(placement, trial)
            least_merit = math.inf
            continue
        write_size_limits(arrays, step, trial, sizer.idle, radius)
        if not solve_qp(qp, step.first_bus_row):
            break
        moved = _take_step(arrays, step, trial, sizer.idle)
        gain = 0.0
        for column in range(qp.step.size):
            # The rounding of an excess that is zero would pass for a gain.
            if score[1] > 0.0 or qp.gradient[column] < HARD_PRICE * step.typical_objective:
                gain -= qp.gradient[column] * qp.step[column]
        is_last = abs(gain) <= sizer.least_gain * merit or moved < 1e-10
    return best


@helper
def _take_step(arrays: CaseArrays, step: Step, trial: Placement, idle: int) -> float:
    """Add the quadratic program's step to the sizes, within their limits, and return its largest entry."""
    units, moves, moved = trial.p.size, step.qp.step, 0.0
    for unit in range(units):
        if unit != idle:
            trial.p[unit] = min(max(trial.p[unit] + moves[unit], arrays.min_p), arrays.max_p)
    total = mean_total(arrays, trial)
    for unit in range(units):
        if total > arrays.max_total:  # by rounding
            trial.p[unit] = max(trial.p[unit] * arrays.max_total / total, min(trial.p[unit], arrays.min_p))
        q = trial.q[unit] + (moves[units + unit] if step.sizes > units else 0.0)
        trial.q[unit] = min(max(q, arrays.least_q_per_p * trial.p[unit]), arrays.most_q_per_p * trial.p[unit])
    for size in range(step.sizes):
        moved = max(moved, abs(moves[size]))
    return moved
