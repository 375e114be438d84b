"""Which variables are searched, and how a gene stands for one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.solvers.algebra.elementary import JUMPING, KINKED, PERIODIC
from sosopt.solvers.algebra.graph import Graph
from sosopt.solvers.numerics.arrays import Flags, Floats, Integers
from sosopt.solvers.numerics.jit import helper

WIDEST = 1e6
_SNAPPING = 0.4  # of the way between two kinks, on either side; the rest of the way covers the whole hump


class Genes(NamedTuple):
    """How genes stand for the searched variables.

    A gene is its variable's distance from an anchor; on a very wide range, the asinh of that.
    """

    variables: Integers
    low: Floats  # of the variables
    high: Floats
    integer: Flags
    anchor: Floats
    widening: Flags
    kink: Floats  # one zero of the |sin| that holds the variable
    spacing: Floats  # between such zeros; 0 if the gene does not snap to them


def nonsmooth_variables(graph: Graph) -> Flags:
    """Flag the variables that stand in a term with kinks, jumps or waves."""
    rough = (
        quantity for quantity, term in graph.numbered_terms() if term.operation in KINKED + JUMPING + PERIODIC
    )
    return graph.inside(rough)[: len(graph.variables)]


def genes_of(
    graph: Graph, searched: Flags, low: Floats, high: Floats, near: Floats, *, snapping: bool
) -> Genes:
    """Return genes for the searched variables.

    With `snapping`, much of a gene's range maps to the zeros of a |sin| that holds its variable.
    """
    kink, spacing = np.zeros(searched.size), np.zeros(searched.size)
    for term in graph.terms if snapping else ():
        if term.operation == "abs_sin" and len(term.arguments[0].weights) == 1:
            (variable, weight), constant = term.arguments[0].weights[0], term.arguments[0].constant
            if variable < searched.size and not graph.integer[variable]:
                kink[variable], spacing[variable] = -constant / weight, math.pi / abs(weight)
    anchor = graph.rounded(np.clip(near, low, high))
    columns = (low, high, graph.integer, anchor, high - low > WIDEST, kink, spacing)
    return Genes(np.flatnonzero(searched).astype(np.int64), *(column[searched] for column in columns))  # type: ignore[arg-type]


def gene_limits(genes: Genes) -> tuple[Floats, Floats, Flags]:
    """Return the genes' lower and upper limits, and which of them are whole numbers."""
    reach = WIDEST * np.maximum(np.abs(genes.anchor), 1.0)
    low = np.where(np.isfinite(genes.low), genes.low, genes.anchor - reach)
    high = np.where(np.isfinite(genes.high), genes.high, genes.anchor + reach)
    return encoded(genes, low), encoded(genes, high), genes.integer & ~genes.widening


def encoded(genes: Genes, values: Floats) -> Floats:
    """Return the genes that stand for values of the searched variables."""
    return np.where(genes.widening, np.arcsinh(values - genes.anchor), values - genes.anchor)


def unbounded_note(graph: Graph, genes: Genes) -> str | None:
    """Return a remark that names the searched variables without bounds, or None."""
    names = [graph.variables[index].name for index in genes.variables[np.isinf(genes.high - genes.low)][:4]]
    if not names:
        return None
    listed = ", ".join(names[:3]) + (" and others" if len(names) > 3 else "")
    return (
        f"The range of {listed} is unbounded, so the search took widening steps from its start, "
        f"up to {WIDEST:,.0f} times the start's size. Finite bounds make a better search."
    )


@helper
def write_values(genes: Genes, trial: Floats, values: Floats) -> None:
    """Decode a trial's genes into the searched variables' places in `values`."""
    for gene in range(genes.variables.size):
        value = genes.anchor[gene] + (math.sinh(trial[gene]) if genes.widening[gene] else trial[gene])
        low, high, spacing = genes.low[gene], genes.high[gene], genes.spacing[gene]
        if genes.integer[gene]:
            value = np.rint(value)
        elif spacing > 0.0:
            below = genes.kink[gene] + np.floor((value - genes.kink[gene]) / spacing) * spacing
            start, end = max(below, low), min(below + spacing, high)
            if start < end:
                share = ((value - start) / (end - start) - _SNAPPING) / (1.0 - 2.0 * _SNAPPING)
                value = start + min(max(share, 0.0), 1.0) * (end - start)
        values[genes.variables[gene]] = min(max(value, low), high)
