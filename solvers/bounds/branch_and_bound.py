"""The branch-and-bound loop: the queue of open nodes, pruning, the clock, and the bound that the tree proves.

A problem supplies the bounding and the branching. Its nodes may be anything that has a `bound`.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger


class Bounded(Protocol):
    @property
    def bound(self) -> float:
        """No point of the node scores less."""


Node = TypeVar("Node", bound=Bounded)


def cutoff_for(ledger: Ledger, gap: float) -> float:
    """Return the bound from which a node cannot improve the best point by more than the gap."""
    if ledger.best is None:
        return math.inf
    # A little of the gap is kept for rounding.
    return ledger.score - max(0.999 * gap * abs(ledger.score), ledger.absolute_gap / 2)


class BranchAndBound(Generic[Node]):
    """Explores the open node of the least bound first, and the newest of equal ones. It can be resumed."""

    def __init__(self, root: Node, *, most_open: float = math.inf, ends_at_closed: bool = False) -> None:
        """Start a tree. Nodes beyond `most_open` are closed unexplored, which keeps the bound valid.

        With `ends_at_closed` the work ends once a closed node holds the bound down. Without it the work goes
        on, since the open nodes may still hold better points.
        """
        self._most_open, self._ends_at_closed = most_open, ends_at_closed
        self._numbers = itertools.count(0, -1)
        self._open = [(root.bound, next(self._numbers), root)]
        self._closed_bound = math.inf
        self.explored = 0
        self.is_exhausted = False
        """Whether the last run ended because no open node was worth exploring."""

    @property
    def bound(self) -> float:
        return min(self._closed_bound, self._open[0][0]) if self._open else self._closed_bound

    def close(self, bound: float) -> None:
        """Record the bound of points that no open node will hold any longer."""
        self._closed_bound = min(self._closed_bound, bound)

    def cutoff(self, ledger: Ledger, gap: float) -> float:
        """Return the bound from which a node is not worth exploring."""
        return min(cutoff_for(ledger, gap), self._closed_bound if self._ends_at_closed else math.inf)

    def run(
        self,
        explore: Callable[[Node], Sequence[Node]],
        ledger: Ledger,
        gap: float,
        clock: Clock,
        *,
        dives: Callable[[], bool] = lambda: False,
        has_budget: Callable[[], bool] = lambda: True,
    ) -> None:
        """Explore nodes until the gap is closed, the clock stops, the budget is spent or none is left.

        `explore` returns the nodes that take a node's place, the most promising first, and calls `close` for
        whatever they leave out. While `dives` says so, that first node is explored next.
        """
        diving: Node | None = None
        while True:
            ledger.raise_bound(min(self.bound, diving.bound if diving else math.inf))
            ledger.report("proving")
            cutoff = self.cutoff(ledger, gap)
            must_stop = ledger.gap <= gap or bool(clock.stop_reason) or not has_budget()
            if diving and (must_stop or diving.bound >= cutoff):
                self._keep(diving)
                diving = None
            self.is_exhausted = not (diving or (self._open and self._open[0][0] < cutoff))
            if must_stop or self.is_exhausted:
                return
            node = diving or heapq.heappop(self._open)[2]
            self.explored += 1
            try:
                children = list(explore(node))
            except BaseException:  # a stopped clock raises, and a later run must not miss the node
                self._keep(node)
                raise
            diving = children.pop(0) if children and dives() else None
            for child in reversed(children):
                self._keep(child)

    def _keep(self, node: Node) -> None:
        if len(self._open) < self._most_open and node.bound < math.inf:
            heapq.heappush(self._open, (node.bound, next(self._numbers), node))
        else:
            self.close(node.bound)
