"""Proves convexity by the rules of composition. What the rules cannot prove counts as nonconvex."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import splu

from sosopt.solvers.algebra.elementary import Elementary
from sosopt.solvers.algebra.graph import Affine, Graph, Row, Term, combination, single
from sosopt.solvers.algebra.intervals import Ranges
from sosopt.solvers.clock import checkpoint
from sosopt.solvers.numerics.arrays import Flags, Floats

_CONVEX, _CONCAVE = 1, 2
_LINEAR = _CONVEX | _CONCAVE
_FAINT = 1e-9  # of the diagonal
_LARGEST_DENSE, _LARGEST_SEMIDEFINITE = 50, 300  # variables in one quadratic form


class Curvature:
    """Tells whether a graph is linear or convex in its free variables, whatever values the others take."""

    def __init__(self, graph: Graph, box: Ranges, free: Flags) -> None:
        """Analyse the graph on a box.

        It must come from the variables' bounds alone, since Ipopt visits all of it.
        """
        self._box = box
        self._moves = graph.depends_on(free).tolist()
        self._shapes = [_LINEAR] * len(graph.variables)
        for quantity, term in graph.numbered_terms():
            self._shapes.append(self._of_term(term) if self._moves[quantity] else _LINEAR)
        self.is_linear = all(shape == _LINEAR for shape in self._shapes)
        self.is_convex = bool(self._of(graph.objective) & _CONVEX) and all(
            map(self._is_convex_row, graph.rows)
        )

    def _is_convex_row(self, row: Row) -> bool:
        needed = _CONVEX * math.isfinite(row.upper) | _CONCAVE * math.isfinite(row.lower)
        return self._of(row.body) & needed == needed

    def _of(self, form: Affine) -> int:
        """Return the curvature of an affine form of quantities, as flags for convex and concave."""
        shape = _LINEAR
        for quantity, weight in form.weights:
            shape &= self._shapes[quantity] if weight > 0 else _mirrored(self._shapes[quantity])
        return shape

    def _of_term(self, term: Term) -> int:
        """Return the curvature of a term, from its function's and its argument's."""
        if term.operation == "product":
            for factor, other in (term.arguments, term.arguments[::-1]):
                if not any(self._moves[quantity] for quantity, _ in factor.weights):
                    (low, high), shape = self._box.of(factor), self._of(other)
                    return shape if low >= 0 else _mirrored(shape) if high <= 0 else shape & _mirrored(shape)
        function = Elementary.of(term)
        if function is None:
            return 0
        inner, (low, high) = self._of(term.arguments[0]), self._box.of(term.arguments[0])
        # The domain is a further constraint, argument >= 0, which is convex only for a concave argument.
        if high <= function.least_argument or (low < function.least_argument and not inner & _CONCAVE):
            return 0
        low = max(low, function.least_argument)
        outer = {1: _CONVEX, -1: _CONCAVE, 0: 0}[function.bend(low, high)]
        if inner == _LINEAR:
            return outer
        return outer & {1: inner, -1: _mirrored(inner), 0: 0}[function.direction(low, high)]


def _mirrored(shape: int) -> int:
    """Return the curvature of the negated function."""
    return (0, _CONCAVE, _CONVEX, _LINEAR)[shape]


def with_definite_squares(graph: Graph) -> Graph:
    """Return the same model, with each definite quadratic form of a row rewritten as a sum of squares."""
    rewritten = dataclasses.replace(graph, terms=list(graph.terms), sources=list(graph.sources))
    objective = _as_squares(rewritten, graph.objective)
    rows = [Row(_as_squares(rewritten, body), lower, upper) for body, lower, upper in graph.rows]
    return dataclasses.replace(rewritten, objective=objective, rows=rows).without_unused_terms()


def _as_squares(graph: Graph, form: Affine) -> Affine:
    """Return the form with its definite quadratic parts as squares, which are appended to the graph."""
    checkpoint()
    count = len(graph.variables)
    quadratics = {}
    for quantity, weight in form.weights:
        term = graph.terms[quantity - count] if quantity >= count else None
        if term and (term.operation == "product" or term.exponent == 2) and max(term.inputs()) < count:
            quadratics[quantity] = weight, term
    if not any(term.operation == "product" for _, term in quadratics.values()):
        return form
    linked = DisjointSet(variable for _, term in quadratics.values() for variable in term.inputs())
    for _, term in quadratics.values():
        for variable in term.inputs():
            linked.merge(variable, next(term.inputs()))
    blocks = defaultdict(list)
    for quantity, (_, term) in quadratics.items():
        blocks[linked[next(term.inputs())]].append(quantity)
    parts = [(1.0, form)]
    for root, quantities in blocks.items():
        variables = sorted(linked.subset(root))
        members = [quadratics[quantity] for quantity in quantities]
        if all(term.exponent == 2 for _, term in members) or _would_lose_a_member(members):
            continue
        # Around the origin, a form on a distant box would be a small difference of huge squares.
        centre = {n: min(max(0.0, float(graph.lower[n])), float(graph.upper[n])) for n in variables}
        matrix, rest = _expanded(members, centre)
        squares = _definite_squares(matrix)
        if squares is None:
            continue
        parts += [*rest, *((-quadratics[quantity][0], single(quantity)) for quantity in quantities)]
        factors, axes = squares
        for factor, start, end in zip(factors.tolist(), axes.indptr[:-1], axes.indptr[1:], strict=True):
            parts.append((factor, single(count + len(graph.terms))))
            weights = zip(axes.indices[start:end].tolist(), axes.data[start:end].tolist(), strict=True)
            axis = Affine(0.0, tuple(sorted((variables[n], w) for n, w in weights if w)))
            graph.terms.append(Term("power", (_from_centre(axis, centre),), 2.0))
            graph.sources.append(graph.sources[quantities[0] - count])
    return combination(parts)


def _would_lose_a_member(members: list[tuple[float, Term]]) -> bool:
    """Say whether a product would vanish in the rounding of the others, once they are multiplied out.

    In 1e9 (x - y)^2 - 1e-6 xy the second term decides along x = y, but is no part of the matrix's digits.
    """
    if all(len(argument.weights) == 1 for _, term in members for argument in term.arguments):
        return False  # the form is written multiplied out
    diagonal: dict[int, float] = defaultdict(float)
    for weight, term in members:
        other = dict(term.arguments[-1].weights)
        for variable, factor in term.arguments[0].weights:
            diagonal[variable] += abs(weight * factor * other.get(variable, 0.0))

    def size(argument: Affine) -> float:
        return max(abs(w) / math.sqrt(diagonal[variable] or math.inf) for variable, w in argument.weights)

    return any(abs(w) * size(term.arguments[0]) * size(term.arguments[-1]) < _FAINT for w, term in members)


def _from_centre(form: Affine, centre: dict[int, float]) -> Affine:
    """Return the form's change from its value at the centre."""
    return Affine(0.0 - Affine(0.0, form.weights).at(centre), form.weights)


def _definite_squares(matrix: Any) -> tuple[Floats, Any] | None:
    """Write x'Mx as the sum of factor * (axis @ x)^2.

    Return the factors and the axes, or None if M is indefinite.
    """
    # On a unit diagonal, a small eigenvalue is not lost beside a variable of another scale.
    scale = np.sqrt(np.abs(matrix.diagonal()))
    if not scale.all():
        return None
    unit = sparse.csc_array(matrix / scale / scale[:, None])
    if scale.size > _LARGEST_DENSE:
        # Elimination without pivoting keeps a sparse form sparse, and is stable for a definite one.
        with contextlib.suppress(RuntimeError):
            lu = splu(
                unit, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
            pivots = lu.U.diagonal()
            if np.array_equal(lu.perm_r, lu.perm_c) and np.all(pivots * pivots[0] > 1e-10):
                return 1 / pivots, sparse.csr_array(sparse.csr_array(lu.U[:, lu.perm_c]) * scale)
    if scale.size > _LARGEST_SEMIDEFINITE:
        return None
    eigenvalues, eigenvectors = np.linalg.eigh(unit.toarray())
    kept = np.abs(eigenvalues) > 4 * scale.size * np.finfo(float).eps
    is_definite = abs(np.sign(eigenvalues[kept]).sum()) == kept.sum()
    return (eigenvalues[kept], sparse.csr_array(eigenvectors.T[kept] * scale)) if is_definite else None


def _expanded(
    members: list[tuple[float, Term]], centre: dict[int, float]
) -> tuple[Any, list[tuple[float, Affine]]]:
    """Expand weighted products of affine forms around a centre into a symmetric matrix and a linear rest."""
    place = {variable: index for index, variable in enumerate(centre)}

    def factors(position: int) -> Any:
        entries = [
            (row, place[variable], weight * (scale if position else 1.0))
            for row, (scale, term) in enumerate(members)
            for variable, weight in term.arguments[position].weights
        ]
        rows, columns, weights = zip(*entries, strict=True)
        return sparse.csr_array((weights, (rows, columns)), shape=(len(members), len(centre)))

    rest = []
    for weight, term in members:
        one, other = term.arguments[0], term.arguments[-1]
        rest += [(weight * one.at(centre), other), (weight * other.at(centre), _from_centre(one, centre))]
    matrix = factors(0).T @ factors(-1)
    return (matrix + matrix.T) / 2, rest
