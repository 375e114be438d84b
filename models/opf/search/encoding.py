"""The hybrid's encoding: SOS over the discrete decisions, and a local search from each new best pattern."""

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

_SOLVED_EVALUATIONS = 400  # the default budget where each evaluation is a solve of Ipopt
_SCREENED_EVALUATIONS = 3000  # and where the screen spares most of the solves
_MOST_SITES_TRIED = 8  # for each of several new devices


def pattern_encoding(patterns: Patterns, clock: Clock) -> Encoding:
    """Return the encoding whose genes are the discrete decisions, each pattern evaluated by Ipopt."""
    decisions = patterns.decisions

    def evaluate(genes: Floats, _: None) -> tuple[float, float]:
        genes[:] = whole = decisions.repaired(genes)
        return patterns.score(whole, clock)

    def decode(genes: Floats) -> Floats | None:
        found = patterns.solve(decisions.repaired(genes), clock)
        return None if found.violation else point_of(found.state)

    counts = decisions.counts
    only_valves = counts.size == decisions.valve_genes.size
    lower, upper = np.zeros(counts.size), counts.astype(float) - 1
    return Encoding(
        Landscape(evaluate, None, lower, upper, np.ones(counts.size, bool)),
        decode,
        lambda point: decisions.nearest_genes(state_of(patterns.case.network, point)).astype(float),
        weight=100,
        improve=lambda genes, budget, own_clock: _local_search(patterns, genes, budget, own_clock),
        default_evaluations=_SCREENED_EVALUATIONS if only_valves else _SOLVED_EVALUATIONS + int(counts.max()),
    )


def _local_search(patterns: Patterns, genes: Floats, budget: int, clock: Clock) -> tuple[float, float, int]:
    """Change one gene at a time, in place, until no change helps or the budget is spent.

    Returns the objective, the violation and the number of evaluations.
    """
    best = patterns.decisions.repaired(genes)
    objective, violation = patterns.score(best, clock)
    spent = gene = genes_without_gain = 0
    while genes_without_gain < genes.size and spent < budget and not clock.stop_reason:
        start, genes_without_gain = best, genes_without_gain + 1
        for value in _values_to_try(patterns, start, gene, clock):
            if spent == budget or clock.stop_reason:
                break
            trial = patterns.decisions.repaired(np.where(np.arange(genes.size) == gene, value, start))
            its_objective, its_violation = patterns.score(trial, clock)
            spent += 1
            is_better = its_violation == violation == 0 and its_objective < objective - 1e-9 * abs(objective)
            if is_better or its_violation < 0.99 * violation:
                best, objective, violation, genes_without_gain = trial, its_objective, its_violation, 0
        gene = (gene + 1) % genes.size
    genes[:] = best
    return objective, violation, spent


def _values_to_try(patterns: Patterns, genes: Integers, gene: int, clock: Clock) -> Iterator[int]:
    """Yield the values worth trying for a gene: promising sites, nearby segments, or a step downhill."""
    decisions = patterns.decisions
    if gene in decisions.site_genes:
        without = np.where(np.arange(genes.size) == gene, OPEN, genes)
        sites = patterns.promising_sites(without, gene, patterns.solve(decisions.repaired(without), clock))
        yield from sites[: None if decisions.site_genes.size == 1 else _MOST_SITES_TRIED].tolist()
        return
    moves = [-2, -1, 1, 2]
    if gene in decisions.step_genes:
        found = patterns.solve(genes, clock)
        slope = found.sensitivities[decisions.stepped[gene - decisions.step_genes[0]]]
        moves = [-1, 1] if found.violation else [1 if slope < 0 else -1]
    yield from (genes[gene] + move for move in moves if 0 <= genes[gene] + move < decisions.counts[gene])
