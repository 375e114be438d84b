"""What a problem must offer for the five methods to run on it.

A point is an array of the problem's decisions, in an order of its own choosing. Kernels and provers
always minimise: for a model that maximises, they work on the negated objective.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger, Measurable
from sosopt.solvers.numerics.arrays import Floats

if TYPE_CHECKING:
    from sosopt.solvers.search.engine import Improvement, Landscape


@dataclass(frozen=True)
class Encoding:
    """A landscape to search, and the way between its genes and the problem's points."""

    landscape: Landscape
    decode: Callable[[Floats], Floats | None]
    """None if the genes stand for no feasible point."""
    encode: Callable[[Floats], Floats] | None = None
    """Lets the hybrid take in points that were found elsewhere."""
    weight: int = 1
    """Roughly how many compiled evaluations one of these costs. Rounds and default budgets shrink with it."""
    point: Floats | None = None
    """Where the kernel leaves the point that it evaluated, for users' own constraints to be checked."""
    improve: Improvement | None = None
    """A local search, which the hybrid gives each new best organism."""
    default_evaluations: int | None = None
    """In place of the budget that follows from the weight."""


class Prover(Protocol):
    """Raises the ledger's bound, and offers it the points that it meets. It can be resumed."""

    def can_prove(self, ledger: Ledger) -> bool:
        """Say whether a bound is possible. If a term stands in the way, that is noted in the ledger."""

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        """Work until the gap is closed, the clock stops, or no more can be done.

        With `effort`, do no more than is worth that many compiled evaluations, or nothing.
        """


class Task(Measurable, Protocol):
    """One problem instance, with all that the five methods need of it."""

    default_gap: float

    def why_infeasible(self) -> str | None:
        """Return a reason if a quick look proves that there is no solution, else None."""

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        """Return the published encoding, for `sos` and `pso`."""

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        """Offer whatever points and bounds are cheap to have before the search."""

    def hybrid_encodings(self, ledger: Ledger) -> Sequence[Encoding]:
        """Return the encoding of the discrete and nonconvex decisions, after any to search briefly first.

        Empty if a search could add nothing.
        """

    def polish(self, point: Floats, clock: Clock) -> Floats | None:
        """Hold a point's discrete decisions, and solve for the continuous rest."""

    def solve_locally(self, clock: Clock) -> Floats | None:
        """Find a point without a search, which is the method `ipopt`."""

    def prover(self) -> Prover: ...


def load_values(variables: Sequence[Any], values: Floats) -> None:
    """Give the variables their values. Fixed variables keep theirs."""
    for variable, value in zip(variables, values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
