"""A linear objective over cones, solved by Clarabel, with a bound that does not rest on its tolerances.

Any multipliers in the dual cone give a bound: what they leave of the objective is taken at its least over the
variables' ranges (Neumaier and Shcherbina 2004; Jansson 2004). So a solve that is stopped has a bound too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from sosopt.solvers.backends.forms import Forms
from sosopt.solvers.backends.meter import solver_call
from sosopt.solvers.clock import Clock
from sosopt.solvers.numerics.arrays import ROUNDING, Floats, Integers

_ZERO, _NONNEGATIVE, _SECOND_ORDER, _SEMIDEFINITE = range(4)


class _Block(NamedTuple):
    """The rows of several cones of one kind and size."""

    cone: int
    size: int  # of each cone; for a matrix, its side
    rows: Integers  # by entry
    columns: Integers
    weights: Floats
    constant: Floats  # by row


class _Squares(NamedTuple):
    """The variables and cones that one call of `square_over` made."""

    first_row: int  # of their cones
    columns: Integers
    entry_columns: Integers  # of the real part, and of the imaginary part if there is one
    entry_weights: Floats
    most_divisor: Floats


class ConicSolution(NamedTuple):
    bound: float  # infinite if there is no solution, and minus infinite if nothing is known
    values: Floats


class ConicProgram:
    """A program over linear, second-order and semidefinite cones, which is built up from affine forms."""

    def __init__(self) -> None:
        self._lower, self._upper = np.zeros(0), np.zeros(0)
        self._blocks: list[_Block] = []
        self._squares: list[_Squares] = []

    def variables(self, lower: Any, upper: Floats) -> Forms:
        """Add variables, and return them as forms.

        Their ranges are not constraints, but enter the bound: they must hold at every feasible point, and the
        tighter the better.
        """
        columns = self._lower.size + np.arange(upper.size)[:, None]
        self._lower = np.concatenate([self._lower, np.broadcast_to(lower, upper.shape)])
        self._upper = np.concatenate([self._upper, upper])
        return Forms(columns, np.ones(columns.shape), np.zeros(upper.size))

    def complex_variables(self, largest: Floats) -> Forms:
        """Add complex variables whose real and imaginary parts lie within +-`largest`."""
        return self.variables(-largest, largest) + 1j * self.variables(-largest, largest)

    def zero(self, forms: Forms) -> None:
        """Require each form to be zero."""
        self._add(_ZERO, len(forms), forms)

    def zero_sums(self, constant: Floats, terms: Sequence[tuple[Integers, Forms]]) -> None:
        """Require sums to be zero.

        Each starts from `constant`, and each term adds its forms to the sums that it names.
        """
        rows = np.concatenate([np.repeat(rows, forms.columns.shape[1]) for rows, forms in terms])
        columns = np.concatenate([forms.columns.ravel() for _, forms in terms])
        weights = np.concatenate([forms.weights.ravel() for _, forms in terms])
        constant = constant + sum(np.bincount(rows, forms.constant, constant.size) for rows, forms in terms)
        self._blocks.append(_Block(_ZERO, constant.size, rows, columns, weights, constant))

    def nonnegative(self, forms: Forms) -> None:
        """Require each form to be at least zero. Forms with an infinite constant are skipped."""
        finite = forms[forms.constant != math.inf]
        self._add(_NONNEGATIVE, len(finite), finite)

    def within(self, forms: Forms, lower: Any, upper: Any, unit: Any = 1.0) -> None:
        """Require lower * unit <= forms <= upper * unit.

        Equal ends make an equality, so that the program keeps an interior.
        """
        above, below, is_held = (
            forms - unit * lower,
            unit * upper - forms,
            np.broadcast_to(lower == upper, len(forms)),
        )
        self.zero(above[is_held])
        self.nonnegative(above[~is_held])
        self.nonnegative(below[~is_held])

    def norms(self, limit: Forms, *entries: Forms) -> None:
        """Require the Euclidean norm of the entries, which may be complex, to be at most the limit."""
        parts = [limit]
        for entry in entries:
            parts += [entry.real, entry.imag] if np.iscomplexobj(entry.weights) else [entry]
        by_cone = np.arange(len(parts) * len(limit)).reshape(len(parts), -1).T.ravel()
        self._add(_SECOND_ORDER, len(parts), Forms.stacked(parts)[by_cone])

    def products(self, one: Forms, other: Forms, entry: Forms) -> None:
        """Require |entry|² <= one * other, which is a rotated second-order cone."""
        self.norms(one + other, one - other, 2.0 * entry)

    def square_over(self, divisor: Forms, most_divisor: Floats, entry: Forms, largest: Floats) -> Forms:
        """Add variables s with |entry|² / divisor <= s <= `largest`.

        Each entry must be a multiple of a variable. Their ranges may be far too wide to give a good bound, so
        their cones take up what is left of them.
        """
        first_row, squares = sum(block.constant.size for block in self._blocks), self.variables(0.0, largest)
        self.products(divisor, squares, entry)
        weights = (entry.weights.real + entry.weights.imag).astype(float)
        self._squares.append(_Squares(first_row, squares.columns[:, 0], entry.columns, weights, most_divisor))
        return squares

    def semidefinite(self, entries: Forms, places: Integers) -> None:
        """Require Hermitian matrices of one size to be positive semidefinite.

        `places[k]` picks the entries of the k-th one's upper triangle.
        """
        side = places.shape[1]
        column, row = np.tril_indices(2 * side)  # Clarabel takes the upper triangle, column by column
        # As the real matrix [[A, B], [-B, A]] of A + jB.
        low, high = np.sort([row % side, column % side], axis=0)
        turn = np.where((row < side) == (column < side), 1.0, -1j * np.sign(column % side - row % side))
        factors = np.tile(turn * np.where(row == column, 1.0, math.sqrt(2)), len(places))
        self._add(_SEMIDEFINITE, 2 * side, (entries[places[:, low, high].ravel()] * factors).real)

    def minimise(self, objective: Forms, scale: float, clock: Clock) -> ConicSolution:
        """Solve the program, and return a certified bound with Clarabel's point.

        `scale` brings the objective's weights to the size of the rows'.
        """
        count = self._lower.size
        costs: Any = scale * np.bincount(objective.columns[0], objective.weights[0], count)
        parts = [
            sparse.coo_array((b.weights, (b.rows, b.columns)), (b.constant.size, count)) for b in self._blocks
        ]
        matrix, constant = (
            sparse.vstack(parts).tocsc(),
            np.concatenate([block.constant for block in self._blocks]),
        )
        matrix.eliminate_zeros()
        if not all(np.isfinite(numbers).all() for numbers in (costs, matrix.data, constant)):
            return ConicSolution(-math.inf, np.full(count, math.nan))
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.chordal_decomposition_enable = settings.presolve_enable = False
        settings.max_threads = 1
        if any(block.cone == _SEMIDEFINITE for block in self._blocks):
            # With its defaults Clarabel stalls early on matrices of rank 1.
            settings.equilibrate_enable, settings.static_regularization_constant = False, 1e-7
        cones = [cone for block in self._blocks for cone in _cones(block)]
        solver = clarabel.DefaultSolver(
            sparse.csc_array((count, count)), costs, -matrix, constant, cones, settings
        )
        solver.set_termination_callback(lambda _: clock.stop_reason is not None)
        with solver_call():
            found = solver.solve()
        duals = self._into_dual_cone(np.nan_to_num(np.array(found.z), posinf=0.0, neginf=0.0))
        values = np.array(found.x)
        if self._bound(0.0 * costs, matrix, constant, duals) > 1e-9 * np.abs(duals).max(initial=0.0):
            return ConicSolution(math.inf, values)
        bound = self._bound(costs, matrix, constant, duals) / scale + objective.constant[0]
        return ConicSolution(float(bound), values)

    def _add(self, cone: int, size: int, forms: Forms) -> None:
        if len(forms):
            rows = np.repeat(np.arange(len(forms)), forms.columns.shape[1])
            self._blocks.append(
                _Block(cone, size, rows, forms.columns.ravel(), forms.weights.ravel(), forms.constant)
            )

    def _into_dual_cone(self, duals: Floats) -> Floats:
        """Move the multipliers, in place, until each block of them lies in its dual cone."""
        ends = np.cumsum([block.constant.size for block in self._blocks])
        for block, part in zip(self._blocks, np.split(duals, ends[:-1]), strict=True):
            if block.cone == _NONNEGATIVE:
                np.maximum(part, 0.0, out=part)
            elif block.cone == _SECOND_ORDER:
                cones = part.reshape(-1, block.size)
                cones[:, 0] = np.maximum(cones[:, 0], (1 + ROUNDING) * np.linalg.norm(cones[:, 1:], axis=1))
            elif block.cone == _SEMIDEFINITE:
                row, column = np.tril_indices(block.size)
                cones = part.reshape(-1, row.size)
                matrices = np.zeros((len(cones), block.size, block.size))
                matrices[:, row, column] = cones / np.where(row == column, 1.0, math.sqrt(2))
                spectra = np.linalg.eigvalsh(matrices)
                cones[:, row == column] += np.maximum(
                    ROUNDING * np.abs(spectra).sum(axis=1) - spectra[:, 0], 0.0
                )[:, None]
        return duals

    def _absorb(self, squares: _Squares, rest: Floats, duals: Floats) -> None:
        """Change the multipliers of the squares' cones so that the reduced costs fall on the divisors.

        That is done where it weakens the bound less.
        """
        count, width = squares.entry_columns.shape
        cones = duals[squares.first_row :][: count * (2 + width)].reshape(count, 2 + width)
        of_divisor, of_square = cones[:, 0] + cones[:, 1], cones[:, 0] - cones[:, 1]
        at_stake = np.maximum(-rest[squares.columns], 0.0) * self._upper[squares.columns]
        at_stake += (np.abs(rest) * (self._upper - self._lower))[squares.entry_columns].sum(axis=1)
        of_entries = cones[:, 2:] + rest[squares.entry_columns] / (2 * squares.entry_weights)
        # A square keeps a trace of its cost, so that rounding cannot turn it negative.
        of_square += rest[squares.columns] - 100 * ROUNDING * cones[:, 0]
        needed = (1 + 1e-12) * (of_entries**2).sum(axis=1) / of_square
        gains = (of_square > 0) & ((needed - of_divisor) * squares.most_divisor < at_stake)
        needed = np.maximum(needed, of_divisor)
        cones[gains] = np.column_stack([(needed + of_square) / 2, (needed - of_square) / 2, of_entries])[
            gains
        ]

    def _bound(self, costs: Floats, matrix: Any, constant: Floats, duals: Floats) -> float:
        """Return the better of the Lagrangian bounds with and without `_absorb`."""
        moved = duals.copy()
        with np.errstate(all="ignore"):
            for squares in self._squares:
                self._absorb(squares, costs - duals @ matrix, moved)
        return max(self._least(costs, matrix, constant, one) for one in (duals, self._into_dual_cone(moved)))

    def _least(self, costs: Floats, matrix: Any, constant: Floats, duals: Floats) -> float:
        """Return the minimum of the Lagrangian over the variables' ranges, lowered for rounding."""
        rest = costs - duals @ matrix
        doubt = ROUNDING * (np.abs(costs) + np.abs(duals) @ abs(matrix))
        with np.errstate(invalid="ignore", over="ignore"):
            corners = [
                np.where(slope, slope * end, 0.0)
                for slope in (rest - doubt, rest + doubt)
                for end in (self._lower, self._upper)
            ]
            least = (
                np.min(corners, axis=0).sum() - duals @ constant - ROUNDING * np.abs(duals) @ np.abs(constant)
            )
        return float(least) if math.isfinite(least) else -math.inf


def _cones(block: _Block) -> list[Any]:
    if block.cone == _SEMIDEFINITE:
        return [clarabel.PSDTriangleConeT(block.size)] * (
            2 * block.constant.size // (block.size * (block.size + 1))
        )
    kind = (clarabel.ZeroConeT, clarabel.NonnegativeConeT, clarabel.SecondOrderConeT)[block.cone]
    return [kind(block.size)] * (block.constant.size // block.size)
