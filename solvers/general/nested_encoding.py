"""A kernel that holds the searched variables and has HiGHS or Ipopt solve for the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.general.genes import Genes, encoded, gene_limits, write_values
from sosopt.solvers.general.tape import Tape, evaluate_terms, objective_and_violation, row_violation
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import compiled
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_WEIGHT = 70
_RESTARTS, _RESTARTS_EACH = 200, 3  # the first are shared among the patterns; each has the second at least
_UNSOLVED = 1e9  # ranks a pattern that breaks its own rows behind every one that reached a solver
_MOST_REMEMBERED_VALUES = 10_000_000


@dataclass
class _Pattern:
    """The best that is known for one choice of the searched variables."""

    violation: float = math.inf
    score: float = math.inf
    point: Floats | None = None
    solves: int = 0


def nested_encoding(
    graph: Graph,
    tape: Tape,
    genes: Genes,
    solve_rest: Callable[[Floats], Floats],
    start: Floats,
    random_start: Callable[[], Floats] | None,
) -> Encoding:
    """Return the encoding whose kernel fixes the searched variables and solves for the rest.

    With `random_start`, the rest is nonconvex, and a pattern that is met again is solved from another start.
    """
    searched: Flags = np.isin(np.arange(start.size), genes.variables)
    in_rest = graph.depends_on(~searched)
    own_rows = np.flatnonzero(
        [not any(in_rest[q] for q, _ in row.body.weights) for row in graph.rows]
    ).astype(np.int64)
    patterns: dict[bytes, _Pattern] = {}
    best = _Pattern(point=start)

    def visit(trial: Floats, may_restart: bool) -> _Pattern:
        nonlocal best
        own_violation = _hold(tape, genes, trial, own_rows, start)
        values = tape.values[: start.size].copy()
        if own_violation:
            return _Pattern(_UNSOLVED * (1 + own_violation), math.inf, values)
        if len(patterns) * start.size > _MOST_REMEMBERED_VALUES:
            patterns.clear()
        pattern = patterns.setdefault(values[searched].tobytes(), _Pattern())
        allowed = max(_RESTARTS // len(patterns), _RESTARTS_EACH) if random_start and may_restart else 1
        if pattern.solves < allowed:
            begin = random_start() if random_start and (pattern.solves or not searched.any()) else best.point
            pattern.solves += 1
            point = solve_rest(np.where(searched, values, begin))  # type: ignore[arg-type]
            score, violation = _measure(tape, point)
            if pattern.point is None or (violation, score) < (pattern.violation, pattern.score):
                pattern.violation, pattern.score, pattern.point = violation, score, point
            if violation == 0 and score < best.score:
                best = pattern
        return pattern

    def kernel(trial: Floats, _: None) -> tuple[float, float]:
        pattern = visit(trial, may_restart=True)
        return min(pattern.score, 1e300), pattern.violation

    def decode(trial: Floats) -> Floats:
        point = visit(trial, may_restart=False).point
        assert point is not None
        return point

    landscape = Landscape(kernel, None, *gene_limits(genes))
    return Encoding(landscape, decode, lambda point: encoded(genes, point[genes.variables]), weight=_WEIGHT)


@compiled
def _hold(tape: Tape, genes: Genes, trial: Floats, own_rows: Integers, start: Floats) -> float:
    """Write the searched values, and return the violation of the rows that have no other variable."""
    for variable in range(start.size):
        tape.values[variable] = start[variable]
    write_values(genes, trial, tape.values)
    evaluate_terms(tape)
    violation = 0.0
    for row in own_rows:
        violation += row_violation(tape, row)
    return violation


@compiled
def _measure(tape: Tape, point: Floats) -> tuple[float, float]:
    """Return the objective and the violation at a point."""
    for variable in range(point.size):
        tape.values[variable] = point[variable]
    return objective_and_violation(tape)
