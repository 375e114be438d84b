"""The papers' encoding: the controls are the genes, and a power flow gives the rest.

In order, the genes are the P of each generator that is no slack, the held voltages, the settings of the
existing devices, each new device's setting as a share of its range, and each new device's site.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.flow.controlled import (
    ControlledFlow,
    controlled_flow,
    excess,
    solve_for_controls,
    solved_state,
    violation_and_loss,
)
from sosopt.models.opf.network import Controls
from sosopt.models.opf.search.decisions import Decisions
from sosopt.models.opf.state import point_of
from sosopt.models.units import kernels
from sosopt.models.units.arrays import Curves
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled_callback, helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding


class _Data(NamedTuple):
    controlled: ControlledFlow
    generators: Integers  # these three say what the genes stand for
    buses: Integers
    fixed_controls: Integers
    site_ranges: Integers  # by new device: its first candidate among the controls, and their number
    controls: Controls
    is_present: Floats
    curves: Curves
    base_mva: float
    objectives: Floats  # rows of the four weights: the objective's, and then each cap's with its limit


def plain_encoding(case: OpfCase) -> Encoding:
    """Return the encoding whose genes are the controls, each evaluated by a compiled power flow."""
    network, flow = case.network, controlled_flow(case)
    generators, buses, controls = network.generators, network.buses, network.controls
    free = np.setdiff1d(np.arange(generators.row.size), flow.slacks)
    held, fixed = np.flatnonzero(flow.flow.holds_voltage), np.flatnonzero(~controls.is_candidate)
    candidates = Decisions(case).candidates
    site_ranges = np.array([(own[0], own.size) for own in candidates], np.int64).reshape(-1, 2)
    caps = [(*cap.weights, cap.limit) for cap in case.caps.values()]
    objectives = np.array([(*case.weights, 0.0), *caps], float)
    is_present = (~controls.is_candidate).astype(float)
    data = _Data(
        flow,
        free,
        held,
        fixed,
        site_ranges,
        controls,
        is_present,
        network.curves,
        network.base_mva,
        objectives,
    )
    # A gene needs a finite range, so an output without a limit gets twice the whole load.
    widest, sites = 2 * np.abs(buses.pd).sum() + 1, len(candidates)
    pmin = np.where(np.isinf(generators.pmin), np.minimum(generators.pmax, 0) - widest, generators.pmin)
    pmax = np.where(np.isinf(generators.pmax), np.maximum(pmin, 0) + widest, generators.pmax)
    lower = np.r_[pmin[free], buses.vmin[held], controls.low[fixed], np.zeros(2 * sites)]
    upper = np.r_[pmax[free], buses.vmax[held], controls.high[fixed], np.ones(sites), site_ranges[:, 1] - 1]
    is_integer = np.arange(lower.size) >= lower.size - sites

    def decode(genes: Floats) -> Floats | None:
        _, violation = evaluate_controls(genes.copy(), data)
        return None if violation else point_of(solved_state(case, flow, is_present))

    return Encoding(Landscape(evaluate_controls, data, lower, upper, is_integer), decode)


@compiled_callback
def evaluate_controls(genes: Floats, data: _Data) -> tuple[float, float]:
    """Return the objective and the summed violation at the genes; infinite if the power flow fails."""
    _set_controls(genes, data)
    if not solve_for_controls(data.controlled):
        return math.inf, math.inf
    violation, loss = violation_and_loss(data.controlled)
    cost, ripple, emission = _curves_at(data.curves, data.controlled.pg, data.controlled.qg)
    objective = 0.0
    for row in range(data.objectives.shape[0]):
        value = 0.0
        for column, part in enumerate((cost, ripple, data.base_mva * loss, emission)):
            value += data.objectives[row, column] * part if data.objectives[row, column] else 0.0
        if row:
            violation += excess(value, -math.inf, data.objectives[row, 4])
        else:
            objective = value
    return objective, violation


@helper
def _set_controls(genes: Floats, data: _Data) -> None:
    """Copy the genes into the power flow's controls.

    A stepped setting is rounded to a step, and a new device whose site is taken moves on to the next.
    """
    flow, controls, gene = data.controlled, data.controls, 0
    for generator in data.generators:
        flow.pg[generator], gene = genes[gene], gene + 1
    for bus in data.buses:
        flow.vm[bus], gene = genes[gene], gene + 1
    for control in range(controls.kind.size):
        flow.setting[control], data.is_present[control] = 0.0, 1.0 - controls.is_candidate[control]
    for control in data.fixed_controls:
        low, step = controls.low[control], controls.step[control]
        flow.setting[control] = low + step * np.rint((genes[gene] - low) / step) if step else genes[gene]
        gene += 1
    sites = data.site_ranges.shape[0]
    for device in range(sites):
        first, count = data.site_ranges[device, 0], data.site_ranges[device, 1]
        site = int(genes[gene + sites + device])
        while data.is_present[first + site]:
            site = (site + 1) % count
        low, high = controls.low[first + site], controls.high[first + site]
        flow.setting[first + site] = low + genes[gene + device] * (high - low)
        data.is_present[first + site] = 1.0


@helper
def _curves_at(curves: Curves, pg: Floats, qg: Floats) -> tuple[float, float, float]:
    """Return the generators' total cost, valve-point ripple and emission."""
    cost = ripple = emission = 0.0
    end = 0
    for output in range(2 * pg.size):
        power, first = pg[output] if output < pg.size else qg[output - pg.size], end
        while end < curves.line_output.size and curves.line_output[end] == output:
            end += 1
        piecewise = kernels.piecewise_cost(curves.line_slope, curves.line_intercept, first, end, power)
        cost += kernels.polynomial(curves.polynomial[output], power) + piecewise
    for one in range(pg.size):
        ripple += kernels.ripple(
            curves.valve_amp[one], curves.valve_freq[one], curves.valve_origin[one], pg[one]
        )
        emission += kernels.emission(curves.emission[one], pg[one])
    return cost, ripple, emission
