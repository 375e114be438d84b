"""Finds the limits that make a feeder problem infeasible. Each decision supplies its search and its proof.

Those searches rank infeasible plans by how far they break the limits, so they also find the nearest plan.
"""

from __future__ import annotations

import abc
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sosopt.models.feeder.case.definition import FeederCase
from sosopt.models.feeder.flow.grid import grid_of, subtree_sums, tree_of
from sosopt.models.feeder.flow.sweep import empty_flow, solve_state
from sosopt.models.feeder.network import BASE_KVA, LIMIT_MARGIN, WIDEST_PU, Feeder, Limits
from sosopt.solvers.clock import Clock
from sosopt.solvers.conflicts import Attempt, Limit, Nearest, amount_text, rounded_outward
from sosopt.solvers.numerics.arrays import Floats
from sosopt.solvers.search.engine import Search
from sosopt.solvers.task import Encoding

LOAD, GENERATION = "load", "generation"
_SEARCH_FLOWS, _LEAST_EVALUATIONS, _POPULATION = 5_000, 150, 20
_LOCAL_FLOWS = 3_000
_FIRST_EFFORT, _ATTEMPT_EFFORT = 100_000, 1_000_000  # for a proof, in power flows
_FACTORS = (0.5, 0.25, 0.06, 4e-3, 1e-5)  # tried in turn, until one gives a remedy
_PRECISION = 0.002  # of a remedy, as a share of its change
_MOST_HALVINGS = 14
_AT_LIMIT = 1e-5

Change = Callable[[float], Sequence[Limit]]
"""Returns some limits or totals, moved the further the nearer its argument, a factor below 1, is to 0."""


class Operation(NamedTuple):
    """Describes a plan of either problem by the radial feeder that results from it."""

    name: str  # the subject of a sentence
    feeder: Feeder | None  # None if the plan is known to have no power flow
    own_limits: Sequence[tuple[Limit, float]] = ()  # each with its excess, as a share of it


class FeederDiagnosis(abc.ABC):
    """Explains an infeasible case, as the protocol `Diagnosis` of solvers/conflicts.py asks."""

    def __init__(self, case: FeederCase) -> None:
        self._case = case
        self._genes: Floats | None = None

    @abc.abstractmethod
    def _search_space(self, case: FeederCase) -> tuple[Encoding, Callable[[Floats], Operation]]:
        """Return the hybrid's encoding for a case, and a function that turns its genes into an operation."""

    @abc.abstractmethod
    def _prove(self, case: FeederCase, clock: Clock, effort: int) -> tuple[bool, Floats | None]:
        """Run a short proof.

        Return whether it rules the case out, and the genes of any solution that it met.
        """

    def _search_for_nearest(self) -> tuple[Encoding, Callable[[Floats], Operation]]:
        """Return the search space in which the nearest plan is sought, by default the case's own."""
        return self._search_space(self._case)

    def _own_changes(self, nearest: Nearest | None) -> Iterator[Change]:
        """Yield this decision's own remedies, which are tried before less load or less generation."""
        yield from ()

    def _case_with(self, moved: Sequence[Limit]) -> FeederCase:
        """Return the case with each of these limits, or totals of power, set to its `value`."""
        feeder, limits = self._case.feeder, self._case.limits
        values = {limit.key: limit.value for limit in moved}
        factors = {limit.key: limit.value / limit.given for limit in moved if limit.key in (LOAD, GENERATION)}
        load, generation = factors.get(LOAD, 1.0), factors.get(GENERATION, 1.0)
        buses = tuple(
            bus._replace(
                p_kw=load * bus.p_kw,
                q_kvar=load * bus.q_kvar,
                generation_kw=generation * bus.generation_kw,
                generation_kvar=generation * bus.generation_kvar,
            )
            for bus in feeder.buses
        )
        branches = tuple(
            branch._replace(imax_a=values.get(("imax_a", branch.label), branch.imax_a))
            for branch in feeder.branches
        )
        return dataclasses.replace(
            self._case,
            feeder=dataclasses.replace(feeder, buses=buses, branches=branches),
            limits=Limits(
                values.get("vmin_pu", limits.vmin_pu), values.get("vmax_pu", limits.vmax_pu), limits.soft
            ),
        )

    def is_ruled_out(self, encoding: Encoding, genes: Floats, clock: Clock) -> bool:
        """Say whether a short proof rules the case out. It is skipped if a local search finds a plan."""
        return _descend(encoding, genes, clock) > 0 and self._prove(self._case, clock, _FIRST_EFFORT)[0]

    def nearest(self, clock: Clock) -> Nearest | None:
        """Search briefly for the plan that breaks the limits least, and return what it breaks."""
        encoding, operation = self._search_for_nearest()
        evaluations = max(_SEARCH_FLOWS // encoding.weight, _LEAST_EVALUATIONS)
        search = Search(encoding.landscape, algorithm="sos", population=_POPULATION, seed=0)
        search.advance(evaluations, clock.share(0.5))
        self._genes = search.best_genes
        _descend(encoding, self._genes, clock)
        return measure_limits(operation(self._genes), self._case.limits)

    def attempt(self, moved: Sequence[Limit], clock: Clock) -> Attempt:
        """Try to prove that the case is infeasible even with these limits moved."""
        is_impossible, genes = self._prove(self._case_with(moved), clock, _ATTEMPT_EFFORT)
        if genes is None or any(limit.key in (LOAD, GENERATION) for limit in moved):
            return Attempt(is_impossible)
        encoding, operation = self._search_for_nearest()
        _descend(encoding, genes, clock)
        return Attempt(False, measure_limits(operation(genes), self._case.limits))

    def remedy(self, nearest: Nearest | None, clock: Clock) -> Sequence[Limit]:
        """Return the first kind of change that lets a plan keep all limits, as small as can be found."""
        changes = [*self._own_changes(nearest), *self._less_power(nearest)]
        for tried, change in enumerate(changes):
            if found := self._least_change(change, clock.share(1 / min(len(changes) - tried, 2))):
                return found
        return ()

    def _less_power(self, nearest: Nearest | None) -> Iterator[Change]:
        """Yield the remedies of less load and less fixed generation; the latter first for an overvoltage."""
        buses = self._case.feeder.buses
        broken = {limit.key for limit in nearest.broken} if nearest else set()
        if nearest and not any(map(_is_network_limit, broken)):
            return  # a cap on an index is no reason to serve less
        loads = [complex(bus.p_kw, bus.q_kvar) for bus in buses]
        generation = [complex(bus.generation_kw, bus.generation_kvar) for bus in buses]
        totals = [_total(LOAD, "of load", loads), _total(GENERATION, "of fixed generation", generation)]
        for total in reversed(totals) if "vmax_pu" in broken else totals:
            if total.given:
                yield functools.partial(_scaled_total, total)

    def _least_change(self, change: Change, clock: Clock) -> Sequence[Limit]:
        """Bisect for the least change with which a local search finds a plan within the limits."""
        genes, too_little, enough = self._genes, 1.0, 0.0
        factors = iter(_FACTORS)
        found: list[Limit] = []
        for _ in range(len(_FACTORS) + _MOST_HALVINGS):
            factor = math.sqrt(too_little * enough) if enough else next(factors, 0.0)
            is_precise = too_little - enough < _PRECISION * min(enough, 1.0 - enough)
            if genes is None or not factor or is_precise or clock.stop_reason:
                break
            trial, moved = genes.copy(), [rounded_outward(limit) for limit in change(factor)]
            encoding, operation = self._search_space(self._case_with(moved))
            if _descend(encoding, trial, clock) == 0:
                genes, enough, found = trial, factor, _trimmed_to_use(moved, operation(trial))
            else:
                too_little = factor
        return found


def measure_limits(operation: Operation, limits: Limits) -> Nearest | None:
    """Return the limits that an operation breaks or reaches, or None if it has no power flow."""
    network = _network_limits(operation.feeder, limits) if operation.feeder else None
    if network is None:
        return None
    ranked = sorted([*network, *operation.own_limits], key=lambda pair: -pair[1])
    broken = [limit for limit, excess in ranked if excess > LIMIT_MARGIN]
    reached = [limit for limit, excess in ranked if -_AT_LIMIT < excess <= LIMIT_MARGIN]
    advice = ""
    if all(_is_network_limit(limit.key) for limit in broken):
        advice = "With --soft-limits, voltages and currents may break their limits at a price."
    return Nearest(operation.name, broken, reached, advice)


def _trimmed_to_use(moved: Sequence[Limit], operation: Operation) -> list[Limit]:
    """Take each moved limit back to what the plan uses, and leave out those that it keeps as given."""
    used = {limit.key: limit.value for limit, _ in operation.own_limits}
    needed = []
    for limit in moved:
        low, high = sorted((limit.given, limit.value))
        value = used.get(limit.key, limit.value)
        needed.append(rounded_outward(limit._replace(value=min(max(value, low), high))))
    return [limit for limit in needed if limit.value != limit.given]


def _is_network_limit(key: object) -> bool:
    """Say whether a limit's key is that of a voltage limit or of a branch's rating."""
    return key in ("vmin_pu", "vmax_pu") or (isinstance(key, tuple) and key[0] == "imax_a")


def _total(key: str, name: str, powers: list[complex]) -> Limit:
    """Return the sum of some powers as a quantity that a remedy may scale: in kW, or in kvar if P is 0."""
    total = sum(powers)
    given, unit = (total.real, "kW") if total.real else (total.imag, "kvar")
    return Limit(key, name, unit, given, given)


def _scaled_total(total: Limit, factor: float) -> list[Limit]:
    return [total._replace(value=factor * total.given)]


def _descend(encoding: Encoding, genes: Floats, clock: Clock) -> float:
    """Improve the genes in place by the problem's local search, and return their violation."""
    assert encoding.improve is not None
    return encoding.improve(genes, max(_LOCAL_FLOWS // encoding.weight, _LEAST_EVALUATIONS), clock)[1]


def _network_limits(feeder: Feeder, limits: Limits) -> list[tuple[Limit, float]] | None:
    """Return the voltage limits and each rating, paired with the amount by which the flow exceeds it.

    Soft limits are left out. Returns None if there is no power flow within the widest voltages.
    """
    grid = grid_of(feeder, limits)
    tree, flow = tree_of(grid), empty_flow(grid)
    if solve_state(grid, tree, flow) == math.inf:
        return None
    vm_pu, fed = np.sqrt(flow.v_sq), tree.order[grid.sources.size :]
    if vm_pu.min() < WIDEST_PU[0] or vm_pu.max() > WIDEST_PU[1]:
        return None
    if limits.soft:
        return []
    found = []
    for key, name, given, bus, sign in (
        ("vmin_pu", "lower voltage limit (--vmin)", limits.vmin_pu, fed[vm_pu[fed].argmin()], -1),
        ("vmax_pu", "upper voltage limit (--vmax)", limits.vmax_pu, fed[vm_pu[fed].argmax()], 1),
    ):
        limit = Limit(key, name, "pu", given, float(vm_pu[bus]), f" at bus {feeder.buses[bus].label}")
        found.append((limit, sign * (limit.value - given)))
    behind_kw = subtree_sums(tree, BASE_KVA * grid.p)
    for bus in fed[::-1].tolist():
        branch = feeder.branches[tree.feed[bus]]
        if math.isfinite(branch.imax_a):
            current_a = feeder.base_a * math.sqrt(flow.current_sq[bus])
            power = amount_text(round(abs(behind_kw[bus]), 1), "kW")
            kind = "load" if behind_kw[bus] >= 0 else "generation"
            place = f", with {power} of net {kind} from bus {feeder.buses[bus].label} on"
            name = f"current limit of branch {branch.label}"
            limit = Limit(("imax_a", branch.label), name, "A", branch.imax_a, current_a, place)
            excess = current_a / branch.imax_a - 1
            found.append((limit if excess > LIMIT_MARGIN else limit._replace(place=""), excess))
    return found
