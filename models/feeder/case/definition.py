"""The checked, frozen data of a feeder problem, with the user's options applied."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from sosopt.models.feeder.case.randomness import Randomness
from sosopt.models.feeder.network import Feeder, Limits


class Indices(NamedTuple):
    """Holds a number, such as a weight or a cap, for each performance index that can be minimised."""

    loss: float
    deviation: float
    stability: float


LOSS_ONLY = Indices(1.0, 0.0, 0.0)
NO_CAPS = Indices(math.inf, math.inf, math.inf)


@dataclass(frozen=True)
class FeederCase:
    """A feeder with its limits, and what is to be decided on it: switch positions, DG units, or both."""

    feeder: Feeder
    limits: Limits
    weights: Indices = LOSS_ONLY
    caps: Indices = NO_CAPS

    decides_switches: bool = False
    initially_closed: tuple[bool, ...] = ()
    """The switch positions in the user's tables. An edit of the model may fix those in `feeder` otherwise."""

    units: int = 0  # how many generators to place
    candidates: tuple[int, ...] = ()  # indices in feeder.buses at which they may stand
    min_kw: float = 0.0
    max_kw: float = 0.0
    max_total_kw: float = 0.0
    q_per_p: tuple[float, float] = (0.0, 0.0)  # the least and the greatest Q / P of a unit
    randomness: Randomness | None = None

    @property
    def modelled_feeder(self) -> Feeder:
        """Return the feeder with the branches that the model has: open ones only if they may be switched."""
        return self.feeder if self.decides_switches else self.feeder.radial

    def uses(self, index: str) -> bool:
        """Say whether the objective or a cap involves the performance index of this name."""
        return getattr(self.weights, index) > 0 or getattr(self.caps, index) < math.inf
