"""The papers' encoding: the controls are the genes, and a power flow gives the rest.

The genes are the generators' P but the slacks', the held voltages, the settings, and for each new device its
site and its setting as a share of its range.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.flow.controlled import Controlled, controlled, follow_controls, state_after
from sosopt.models.opf.network import Controls
from sosopt.models.opf.search.decisions import Decisions
from sosopt.models.opf.state import point_of
from sosopt.models.units.arrays import Curves
from sosopt.solvers.numerics.arrays import Floats, Integers
from sosopt.solvers.numerics.jit import compiled_callback, helper
from sosopt.solvers.search.engine import Landscape
from sosopt.solvers.task import Encoding

_MARGIN = 1e-9  # by which a limit may be passed


class _Data(NamedTuple):
    controlled: Controlled
    generators: Integers  # what the genes stand for
    buses: Integers
    fixed_controls: Integers
    site_ranges: Integers  # by new device: its first candidate among the controls, and their number
    controls: Controls
    is_present: Floats
    curves: Curves
    base_mva: float
    objectives: Floats  # rows of the four weights: the objective's, and then each cap's with its limit


def plain_encoding(case: OpfCase) -> Encoding:
    network, flow = case.network, controlled(case)
    generators, buses, controls = network.generators, network.buses, network.controls
    free = np.setdiff1d(np.arange(generators.row.size), flow.slacks)
    held, fixed = np.flatnonzero(flow.flow.holds_voltage), np.flatnonzero(~controls.is_candidate)
    site_ranges = np.array([(own[0], own.size) for own in Decisions(case).candidates], np.int64).reshape(
        -1, 2
    )
    objectives = np.array(
        [(*case.weights, 0.0), *((*weights, limit) for weights, limit, _ in case.caps.values())], float
    )
    data = _Data(
        flow,
        free,
        held,
        fixed,
        site_ranges,
        controls,
        (~controls.is_candidate).astype(float),
        network.curves,
        network.base_mva,
        objectives,
    )
    reach, sites = 2 * np.abs(buses.pd).sum() + 1, len(site_ranges)
    pmin = np.where(np.isinf(generators.pmin), np.minimum(generators.pmax, 0) - reach, generators.pmin)
    pmax = np.where(np.isinf(generators.pmax), np.maximum(pmin, 0) + reach, generators.pmax)
    lower = np.concatenate([pmin[free], buses.vmin[held], controls.low[fixed], np.zeros(2 * sites)])
    upper = np.concatenate(
        [pmax[free], buses.vmax[held], controls.high[fixed], np.ones(sites), site_ranges[:, 1] - 1]
    )

    def decode(genes: Floats) -> Floats | None:
        return (
            None
            if evaluate_controls(genes.copy(), data)[1]
            else point_of(state_after(case, flow, data.is_present))
        )

    return Encoding(
        Landscape(evaluate_controls, data, lower, upper, np.arange(lower.size) >= lower.size - sites), decode
    )


@compiled_callback
def evaluate_controls(genes: Floats, data: _Data) -> tuple[float, float]:
    _set_controls(genes, data)
    if not follow_controls(data.controlled):
        return math.inf, math.inf
    violation, loss = _violation_and_loss(data.controlled)
    cost, ripple, emission = _curves_at(data.curves, data.controlled.pg, data.controlled.qg)
    objective = 0.0
    for row in range(data.objectives.shape[0]):
        value = 0.0
        for column, part in enumerate((cost, ripple, data.base_mva * loss, emission)):
            value += data.objectives[row, column] * part if data.objectives[row, column] else 0.0
        if row:
            violation += _excess(value, -math.inf, data.objectives[row, 4])
        else:
            objective = value
    return objective, violation


@helper
def _set_controls(genes: Floats, data: _Data) -> None:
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
        first, count, site = (
            data.site_ranges[device, 0],
            data.site_ranges[device, 1],
            int(genes[gene + sites + device]),
        )
        while data.is_present[first + site]:
            site = (site + 1) % count
        low, high = controls.low[first + site], controls.high[first + site]
        flow.setting[first + site], data.is_present[first + site] = (
            low + genes[gene + device] * (high - low),
            1.0,
        )


@helper
def _excess(value: float, low: float, high: float) -> float:
    return max(low - value - _MARGIN, 0.0) + max(value - high - _MARGIN, 0.0)


@helper
def _violation_and_loss(data: Controlled) -> tuple[float, float]:
    flow, branches, generators, violation, loss = data.flow, data.branches, data.generators, 0.0, 0.0
    for bus in range(flow.vm.size):
        violation += _excess(flow.vm[bus], data.buses.vmin[bus], data.buses.vmax[bus])
    for generator in range(data.pg.size):
        violation += _excess(data.pg[generator], generators.pmin[generator], generators.pmax[generator])
        violation += _excess(data.qg[generator], data.q_ranges[generator, 0], data.q_ranges[generator, 1])
    for branch in range(branches.r.size):
        across = flow.va[branches.start[branch]] - flow.va[branches.end[branch]]
        violation += _excess(across, branches.angle_low[branch], branches.angle_high[branch])
        for side in range(2):
            power = flow.entering[branch, side]
            size = flow.vm[flow.ends[branch, side]] if branches.limits_current[branch] else 1.0
            violation += _excess(math.sqrt(power.real**2 + power.imag**2), 0.0, size * branches.rate[branch])
            loss += power.real
    return violation, loss


@helper
def _curves_at(curves: Curves, pg: Floats, qg: Floats) -> tuple[float, float, float]:
    cost = ripple = emission = 0.0
    line = 0
    for output in range(2 * pg.size):
        power, value = pg[output] if output < pg.size else qg[output - pg.size], 0.0
        for degree in range(curves.polynomial.shape[1] - 1, -1, -1):
            value = value * power + curves.polynomial[output, degree]
        highest = -math.inf
        while line < curves.line_output.size and curves.line_output[line] == output:
            highest, line = (
                max(highest, curves.line_slope[line] * power + curves.line_intercept[line]),
                line + 1,
            )
        cost += value + (highest if highest > -math.inf else 0.0)
    for generator in range(pg.size):
        power, own = pg[generator], curves.emission[generator]
        ripple += curves.valve_amp[generator] * abs(
            math.sin(curves.valve_freq[generator] * (power - curves.valve_origin[generator]))
        )
        emission += own[0] + power * (own[1] + power * own[2]) + own[3] * math.exp(own[4] * power)
    return cost, ripple, emission
