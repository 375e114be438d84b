"""What the tasks of the feeder problems share: the model, and a proof that explains infeasibility."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from typing import Any

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.formulation.model import build_model, variables_of
from sosopt.models.feeder.options import why_sources_break_limits
from sosopt.solvers.clock import Clock
from sosopt.solvers.conflicts import Diagnosis, ExplainedProver
from sosopt.solvers.settings import DEFAULT_GAP, Settings
from sosopt.solvers.task import Prover


class FeederTask(abc.ABC):
    """Builds a case's model. A subclass adds the search and the proof for its kind of decision.

    It imports each part when a method first needs it, so that no run loads or compiles what it does not use.
    """

    default_gap = DEFAULT_GAP

    def __init__(self, case: FeederCase, settings: Settings) -> None:
        self._case, self._settings = case, settings
        building = Clock()
        self.model = build_model(case)
        self._build_s = building.elapsed_s  # a yardstick for other work that grows with the model
        self.variables: Sequence[Any] = variables_of(self.model)
        self._best_polished = math.inf

    def why_infeasible(self) -> str | None:
        return why_sources_break_limits(self._case.feeder, self._case.limits)

    def prover(self) -> Prover:
        is_last_resort = self._settings.method == "hybrid"
        return ExplainedProver(self._own_prover(), self._diagnosis, is_last_resort=is_last_resort)

    def _is_new_best(self, objective: float) -> bool:
        """Say whether an objective beats, by more than rounding, that of every point polished so far."""
        return objective < self._best_polished * (1 - 1e-9)

    @abc.abstractmethod
    def _own_prover(self) -> Prover:
        """Return the prover that bounds the objective over this kind of decision."""

    @abc.abstractmethod
    def _diagnosis(self) -> Diagnosis:
        """Return the diagnosis that finds the conflicting limits of an infeasible case."""
