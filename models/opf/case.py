"""A case of optimal power flow: checked, frozen data with the user's options applied."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sosopt.models.formats.tables import Label
from sosopt.models.opf.network import Network


class Parts(NamedTuple):
    """The four quantities of which every objective is a weighted sum, or their weights in one."""

    cost: Any = 0.0  # in $/h, without the valve points
    ripple: Any = 0.0  # what the valve points add, in $/h
    loss: Any = 0.0  # in MW
    emission: Any = 0.0  # in t/h


class Cap(NamedTuple):
    """A cap on an objective. Both sides are divided by `scale`, so that a violation is a share of the cap."""

    weights: Parts
    limit: float
    scale: float


def weighted(weights: Parts, parts: Parts) -> Any:
    """Return the weighted sum of the parts. One whose weight is 0 gives no term."""
    return sum(weight * part for weight, part in zip(weights, parts, strict=True) if weight)


def objective_weights(price_penalty: float) -> dict[str, Parts]:
    """Return the weights of the parts in each objective that a user can name."""
    return {
        "cost": Parts(cost=1.0),
        "valve-cost": Parts(cost=1.0, ripple=1.0),
        "loss": Parts(loss=1.0),
        "emission": Parts(emission=1.0),
        "combined": Parts(cost=1.0, emission=price_penalty),
    }


@dataclass(frozen=True)
class OpfCase:
    network: Network
    is_booster: bool  # a TCPS also raises the voltage, and does not only turn it
    new_devices: dict[int, int]  # how many to place, by kind
    price_penalty: float | None  # in $/t
    objective: dict[str, float]  # weights, by name
    at_most: dict[str, float]
    unserved_mw: tuple[tuple[Label, float], ...] = ()  # each bus that is cut off, with its load

    @property
    def weights(self) -> Parts:
        """The weights of the parts in the whole objective."""
        terms = [weight * np.array(self._weights_of(name)) for name, weight in self.objective.items()]
        return Parts(*np.sum(terms, axis=0).tolist())

    @property
    def caps(self) -> dict[str, Cap]:
        """The caps of `at_most`, by the name of the objective that each limits."""
        caps = {}
        for name, limit in self.at_most.items():
            scale = abs(limit) or 1.0
            weights = Parts(*(weight / scale for weight in self._weights_of(name)))
            caps[name] = Cap(weights, limit / scale, scale)
        return caps

    def uses(self, part: str) -> bool:
        """Return whether the objective or a cap counts a part, which is named as in `Parts`."""
        return any(getattr(self._weights_of(name), part) for name in (*self.objective, *self.at_most))

    def labels_of(self, element: str) -> list[Any]:
        """Return the labels of each "bus", "branch" or "generator" in service, or each capped "objective"."""
        return list(self.at_most) if element == "objective" else getattr(self.network, f"{element}_labels")

    def _weights_of(self, name: str) -> Parts:
        return objective_weights(self.price_penalty or 0.0)[name]
