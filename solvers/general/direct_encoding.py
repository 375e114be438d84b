"""A compiled kernel for any graph, with no solver in it.

A random point never meets an equality. So each equality owns continuous variables that are linear in
it, and moves them until it holds, as the slack unit does in dispatch. Where it owns several, a further
gene says which goes first.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.general.genes import Genes, encoded, gene_limits, write_values
from sosopt.solvers.general.tape import (
    Tape,
    evaluate_terms,
    form_value,
    objective_and_violation,
)
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import compiled_callback, helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_PASSES = 15
_SETTLED = 1e-9


class Slack(NamedTuple):
    """An equality, with the variables that are moved to make it hold."""

    row: int
    variables: list[int]
    defines: bool  # its one variable follows from the others in one step, and needs no gene


class _Data(NamedTuple):
    tape: Tape
    genes: Genes
    low: Floats
    high: Floats
    start: Floats
    rows: Integers
    nonlinear: Flags
    choice_gene: Integers  # -1 where the row owns one variable
    first_owned: Integers
    owned: Integers
    owned_weights: Floats


def slacks_of(graph: Graph, searched: Flags) -> list[Slack]:
    """Assign variables to the equalities, in an order in which a later one does not disturb an earlier."""
    count = len(graph.variables)
    linear, curved, rows_of = {}, {}, defaultdict(set)
    for number, (body, lower, upper) in enumerate(graph.rows):
        if lower == upper:
            linear[number] = [q for q, _ in body.weights if q < count and not graph.integer[q]]
            curved[number] = _variables_in(graph, [q for q, _ in body.weights if q >= count])
            for variable in {*linear[number], *curved[number]}:
                rows_of[variable].add(number)
    slacks, taken = [], set[int]()
    ready, unvisited = list(linear), list(linear)
    while linear:
        # A row with a variable that no other open row has can be settled last. Failing that, take any.
        is_forced = not ready
        number = (unvisited if is_forced else ready).pop()
        if number not in linear:
            continue
        own = [v for v in linear[number] if v not in taken and (is_forced or len(rows_of[v]) == 1)]
        if not (own or is_forced):
            continue
        defined = [v for v in own if not searched[v] and v not in curved[number] and not is_forced]
        if own:
            own = defined[:1] or (own[:1] if is_forced else own)
            slacks.append(Slack(number, own, bool(defined)))
            taken.update(own)
        for variable in {*linear.pop(number), *curved[number]}:
            rows_of[variable].discard(number)
            ready.extend(rows_of[variable] if len(rows_of[variable]) == 1 else ())
    return slacks[::-1]


def _variables_in(graph: Graph, terms: list[int]) -> set[int]:
    """Return the variables on which the terms depend."""
    count, seen = len(graph.variables), set(terms)
    while terms:
        fresh = set(graph.term_of(terms.pop()).inputs()) - seen
        seen |= fresh
        terms += [quantity for quantity in fresh if quantity >= count]
    return {quantity for quantity in seen if quantity < count}


def direct_encoding(
    graph: Graph, tape: Tape, genes: Genes, slacks: list[Slack], low: Floats, high: Floats, start: Floats
) -> Encoding:
    """Return the encoding that evaluates the graph in compiled code.

    Each variable must have a gene, or be defined by a slack.
    """
    sizes = np.array([len(slack.variables) for slack in slacks], np.int64)
    bodies = [dict(graph.rows[slack.row].body.weights) for slack in slacks]
    data = _Data(
        tape=tape,
        genes=genes,
        low=low,
        high=high,
        start=start,
        rows=np.array([slack.row for slack in slacks], np.int64),
        nonlinear=np.array([max(body) >= len(graph.variables) for body in bodies], bool),
        choice_gene=np.where(sizes > 1, genes.variables.size + np.cumsum(sizes > 1) - 1, -1).astype(np.int64),
        first_owned=np.cumsum([0, *sizes], dtype=np.int64),
        owned=np.array([variable for slack in slacks for variable in slack.variables], np.int64),
        owned_weights=np.array(
            [body[v] for slack, body in zip(slacks, bodies, strict=True) for v in slack.variables], float
        ),
    )
    choices = sizes[sizes > 1] - 1.0
    lower, upper, integer = gene_limits(genes)

    def decode(trial: Floats) -> Floats:
        _evaluate(trial, data)
        return tape.values[: low.size].copy()

    def encode(point: Floats) -> Floats:
        return np.concatenate([encoded(genes, point[genes.variables]), 0 * choices])

    lower, upper = np.concatenate([lower, 0 * choices]), np.concatenate([upper, choices])
    return Encoding(
        Landscape(_evaluate, data, lower, upper, np.concatenate([integer, choices > 0])), decode, encode
    )


@helper
def _settle(data: _Data, trial: Floats, slack: int) -> bool:
    """Move a row's variables in turn, each as far as it can, until the row holds. False if none moved."""
    tape, row = data.tape, data.rows[slack]
    missing = tape.row_lower[row] - form_value(tape, row)
    first, count = data.first_owned[slack], data.first_owned[slack + 1] - data.first_owned[slack]
    offset = int(trial[data.choice_gene[slack]]) if data.choice_gene[slack] >= 0 else 0
    moved = False
    for turn in range(count):
        if not abs(missing) > (_SETTLED if turn else 0.0):
            break
        entry = first + (offset + turn) % count
        variable, weight = data.owned[entry], data.owned_weights[entry]
        old = tape.values[variable]
        tape.values[variable] = min(max(old + missing / weight, data.low[variable]), data.high[variable])
        missing -= weight * (tape.values[variable] - old)
        moved |= abs(weight * (tape.values[variable] - old)) > _SETTLED
    return moved


@compiled_callback
def _evaluate(trial: Floats, data: _Data) -> tuple[float, float]:
    """Decode the genes, settle the equalities, and return the objective and the violation."""
    tape = data.tape
    for variable in range(data.start.size):
        tape.values[variable] = data.start[variable]
    write_values(data.genes, trial, tape.values)
    for _ in range(_PASSES):
        moved = terms_known = False
        for slack in range(data.rows.size):
            if data.nonlinear[slack] and not terms_known:
                evaluate_terms(tape)
                terms_known = True
            moved |= _settle(data, trial, slack)
        if not moved:
            break
    return objective_and_violation(tape)
