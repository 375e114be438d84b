"""The hybrid's encoding: SOS over the discrete decisions, and moves of one at a time from each new best."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sosopt.models.opf.search.decisions import OPEN
from sosopt.models.opf.search.patterns import Patterns
from sosopt.models.opf.state import point_of, state_of
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_SOLVES = 400  # the default budget where each evaluation is one
_SCREENED = 3000  # and where most are not
_MOST_PROMISING = 8


def pattern_encoding(patterns: Patterns, clock: Clock) -> Encoding:
    decisions = patterns.decisions

    def evaluate(genes: Floats, _: None) -> tuple[float, float]:
        genes[:] = whole = decisions.repaired(genes)
        return patterns.score(whole, clock)

    def decode(genes: Floats) -> Floats | None:
        found = patterns.solve(decisions.repaired(genes), clock)
        return None if found.violation else point_of(found.state)

    counts = decisions.counts
    only_valves = counts.size == decisions.valve_genes.size
    return Encoding(
        Landscape(
            evaluate, None, np.zeros(counts.size), counts.astype(float) - 1, np.ones(counts.size, bool)
        ),
        decode,
        lambda point: decisions.nearest(state_of(patterns.case.network, point)).astype(float),
        weight=100,
        improve=lambda genes, budget, own_clock: _improve(patterns, genes, budget, own_clock),
        default_evaluations=_SCREENED if only_valves else _SOLVES + int(counts.max()),
    )


def _improve(patterns: Patterns, genes: Floats, budget: int, clock: Clock) -> tuple[float, float, int]:
    best = patterns.decisions.repaired(genes)
    objective, violation = patterns.score(best, clock)
    spent = gene = settled = 0
    while settled < genes.size and spent < budget and not clock.stop_reason:
        start, settled = best, settled + 1
        for value in _values_to_try(patterns, start, gene, clock):
            if spent == budget or clock.stop_reason:
                break
            trial = patterns.decisions.repaired(np.where(np.arange(genes.size) == gene, value, start))
            (its_objective, its_violation), spent = patterns.score(trial, clock), spent + 1
            is_better = its_violation == violation == 0 and its_objective < objective - 1e-9 * abs(objective)
            if is_better or its_violation < 0.99 * violation:
                best, objective, violation, settled = trial, its_objective, its_violation, 0
        gene = (gene + 1) % genes.size
    genes[:] = best
    return objective, violation, spent


def _values_to_try(patterns: Patterns, genes: Integers, gene: int, clock: Clock) -> Iterator[int]:
    decisions = patterns.decisions
    if gene in decisions.site_genes:
        without = np.where(np.arange(genes.size) == gene, OPEN, genes)
        sites = patterns.promising_sites(without, gene, patterns.solve(decisions.repaired(without), clock))
        yield from sites[: None if decisions.site_genes.size == 1 else _MOST_PROMISING].tolist()
        return
    moves = [-2, -1, 1, 2]
    if gene in decisions.step_genes:
        found = patterns.solve(genes, clock)
        slope = found.sensitivities[decisions.stepped[gene - decisions.step_genes[0]]]
        moves = [-1, 1] if found.violation else [1 if slope < 0 else -1]
    yield from (genes[gene] + move for move in moves if 0 <= genes[gene] + move < decisions.counts[gene])
