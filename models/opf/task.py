"""Optimal power flow as a task for the five methods. A point is a State, as one flat vector."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sosopt.models.formats.tables import named
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.formulation import build_model, load_state, variables_of
from sosopt.models.opf.proof.early_proof import EarlyProof
from sosopt.models.opf.state import State, flat_start, point_of, state_of
from sosopt.solvers.clock import Clock, untimed
from sosopt.solvers.conflicts import Diagnosis, ExplainedProver, declare_infeasible
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.settings import DEFAULT_GAP, FEASIBLE_VIOLATION, Settings
from sosopt.solvers.task import Encoding, Prover

if TYPE_CHECKING:
    from sosopt.models.opf.search.patterns import Patterns

_FURTHER_STARTS = 3


class OpfTask:
    default_gap = DEFAULT_GAP

    def __init__(self, case: OpfCase, settings: Settings) -> None:
        self._case, self._settings = case, settings
        self.model = build_model(case)
        self.variables: Sequence[Any] = variables_of(case, self.model)

    def load(self, point: Floats) -> None:
        load_state(self._case, self.model, state_of(self._case.network, point))

    def why_infeasible(self) -> str | None:
        """Return the reason if an island's load is above all that its generators can give."""
        network = self._case.network
        buses, generators = network.buses, network.generators
        if np.any(network.branches.r < 0) or np.any(network.branches.g < 0) or np.any(buses.gs < 0):
            return None  # a negative loss could make up for it
        loads = np.bincount(buses.island, buses.pd)
        most = np.bincount(buses.island[generators.bus], generators.pmax, loads.size)
        for island in np.flatnonzero(loads > most + FEASIBLE_VIOLATION * buses.row.size):
            labels = [network.labels.bus[row] for row in buses.row[buses.island == island]]
            where = f" at {named('bus', labels)}" * (len(labels) < buses.row.size)
            load_mw, most_mw = network.base_mva * loads[island], network.base_mva * most[island]
            rows = generators.row[buses.island[generators.bus] == island]
            units = named("generator", [network.labels.generator[row] for row in rows])
            return (
                f"The load of {load_mw:,.6g} MW{where} is above the {most_mw:,.6g} MW that can be generated, "
                f"the upper P limit of {units}. At least {load_mw - most_mw:,.6g} MW is lacking."
            )
        return None

    def plain_encoding(self, ledger: Ledger) -> Encoding:
        with untimed():
            from sosopt.models.opf.search.plain_encoding import plain_encoding
        return plain_encoding(self._case)

    def begin_hybrid(self, ledger: Ledger, clock: Clock) -> None:
        """Find a first point with Ipopt: from a flat start, and if that fails from a few random ones.

        The first solve may take all the time, since nothing else is of use without a point.
        """
        ledger.report("solving with Ipopt")
        proof = None if self._settings.no_bound else EarlyProof(self._case, ledger.clock)
        first = self._solve_from(flat_start(self._case.network), ledger.clock, proof)
        ledger.offer(point_of(first) if first else None, "ipopt")
        if proof and proof.is_infeasible and ledger.best is None:
            declare_infeasible(ledger, self._diagnosis())
            return
        random = np.random.default_rng(self._settings.seed)
        for _ in range(_FURTHER_STARTS):
            if ledger.best is None and not clock.stop_reason:
                found = self._solve_from(self._random_start(random), clock)
                ledger.offer(point_of(found) if found else None, "ipopt")

    def hybrid_encodings(self, ledger: Ledger) -> list[Encoding]:
        """Return the encoding of the discrete decisions, or none if there is nothing to choose."""
        if np.all(self._patterns.decisions.counts == 1):
            return []
        with untimed():
            from sosopt.models.opf.search.encoding import pattern_encoding
        return [pattern_encoding(self._patterns, ledger.clock)]

    def polish(self, point: Floats, clock: Clock) -> Floats | None:
        """Return None, since every point of the hybrid is Ipopt's already."""
        return None

    def solve_locally(self, clock: Clock) -> Floats | None:
        found = self._solve_from(flat_start(self._case.network), clock)
        return point_of(found) if found else None

    def prover(self) -> Prover:
        with untimed():
            from sosopt.models.opf.proof.prover import OpfProver
        prover = OpfProver(self._case, self._solve_from)
        return ExplainedProver(prover, self._diagnosis, is_last_resort=self._settings.method == "hybrid")

    def _random_start(self, random: np.random.Generator) -> State:
        """Return the flat start with its voltages moved by up to 10 %, and its outputs by up to half."""
        start, buses = flat_start(self._case.network), self._case.network.buses
        vm = random.uniform(np.maximum(buses.vmin, 0.9 * start.vm), np.minimum(buses.vmax, 1.1 * start.vm))
        return start._replace(vm=vm, pg=start.pg * random.uniform(0.5, 1.5, start.pg.size))

    def _diagnosis(self) -> Diagnosis:
        with untimed():
            from sosopt.models.opf.diagnosis.nearest_point import OpfDiagnosis
        return OpfDiagnosis(self._case, self._settings.ipopt_backend)

    def _solve_from(self, start: State, clock: Clock, proof: EarlyProof | None = None) -> State | None:
        """Return the feasible state that Ipopt and rounding reach from a start, or None."""
        found = None if clock.stop_reason else self._patterns.solve_by_rounding(start, clock, proof)
        return None if found is None or found.violation else found.state

    @functools.cached_property
    def _patterns(self) -> Patterns:
        with untimed():
            from sosopt.models.opf.search.patterns import Patterns
        return Patterns(self._case, self._settings.ipopt_backend, flat_start(self._case.network))
