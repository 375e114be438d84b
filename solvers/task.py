"""What a problem must offer for the five methods to run on it.

A point is an array of the problem's decisions, in an order of its own choosing. Kernels and provers
always minimise: for a model that maximises, they work on the negated objective.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from sosopt.solvers.arrays import Floats
from sosopt.solvers.clock import Clock

if TYPE_CHECKING:
    from sosopt.solvers.ledger import Ledger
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
        """False if the model has a term that stands in the way, which is then noted in the ledger."""

    def prove(self, ledger: Ledger, gap: float, clock: Clock, effort: int | None = None) -> None:
        """Work until the gap is closed, the clock stops, or no more can be done.

        With `effort`, do no more than is worth that many compiled evaluations, or nothing.
        """


class Task(Protocol):
    model: Any
    """The Pyomo model, on which every point is judged."""
    variables: Sequence[Any]
    """The model's variables that the objective and the constraints use, those of a point first."""
    default_gap: float

    def load(self, point: Floats) -> None:
        """Give every variable of the model its value at a point."""

    def why_infeasible(self) -> str | None:
        """A reason, where a quick look proves that there is no solution."""

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        """The published encoding, for `sos` and `pso`."""

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        """Offer whatever points and bounds are cheap to have before the search."""

    def hybrid_encodings(self, ledger: Ledger) -> Sequence[Encoding]:
        """The encoding of the discrete and nonconvex decisions, after any to be searched briefly first.

        Empty if a search could add nothing.
        """

    def polish(self, point: Floats, clock: Clock) -> Floats | None:
        """Hold a point's discrete decisions, and solve for the continuous rest."""

    def solve_locally(self, clock: Clock) -> Floats | None:
        """The method `ipopt`."""

    def prover(self) -> Prover: ...


@runtime_checkable
class ScaledTask(Protocol):
    """A task for a model in units of its user's choosing, in which a fixed tolerance may mean anything."""

    objective_unit: float
    """The size of the objective's parts: 1 unless they are all tiny, or all huge."""

    def relative_violation(self) -> float:
        """The most by which the model's values break a tiny row or range, as a share of its size."""


def load_values(variables: Sequence[Any], values: Floats) -> None:
    """Fixed variables keep theirs."""
    for variable, value in zip(variables, values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
