"""Reads the generators' costs and emissions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sosopt.models.formats.tables import CaseTables, Faults, Label, Row, rows_if_readable
from sosopt.models.opf.network import POWERS, Generators
from sosopt.models.units.arrays import Curves

MOST_DEGREE = 6
COST_PREFIXES = ("c", "q_c")  # how the columns of the coefficients of P and of Q start
_COEFFICIENTS = [[f"{prefix}{degree}" for degree in range(MOST_DEGREE + 1)] for prefix in COST_PREFIXES]
_EMISSION = {"e0": 0, "e1": 1, "e2": 2, "e_exp_amp": 0, "e_exp_rate": 1}  # the power of MW in each
CURVE_UNITS = {
    **{
        column: {0: "$/h", 1: f"$/{power}h"}.get(degree, f"$/{power}^{degree}h")
        for power, columns in zip(("MW", "Mvar"), _COEFFICIENTS, strict=True)
        for degree, column in enumerate(columns)
    },
    "valve_amp": "$/h",
    "valve_freq": "rad/MW",
    "e0": "t/h",
    "e1": "t/MWh",
    "e2": "t/MW^2h",
    "e_exp_amp": "t/h",
    "e_exp_rate": "1/MW",
}
_MOST_POINTS = 1000  # of one curve
_ROUNDING = 1e-5  # of a cost's range: how far printed points may lie above a convex curve


def read_curves(
    case: CaseTables,
    rows: Sequence[Row],
    labels: Sequence[Label],
    generators: Generators,
    base_mva: float,
    faults: Faults,
) -> tuple[Curves, list[Label]]:
    """Return the curves of the generators in service, in per unit, and the labels of those without a cost."""

    def numbers(columns: Sequence[str]) -> np.ndarray:
        values = [[row.number(column, 0.0) for column in columns] for row in rows]
        return np.array(values).reshape(-1, len(columns))

    for row in rows:
        row.require_both("valve_amp", "valve_freq")
        row.require_both("e_exp_amp", "e_exp_rate")
    for row in (row for row in rows if any(map(row.has, _COEFFICIENTS[0]))):
        for column in _COEFFICIENTS[0][:3]:
            if column in row.cells and not row.has(column):
                row.fault(column, "is empty, and needs a number like the row's other coefficients")
    polynomial = np.vstack([numbers(columns) for columns in _COEFFICIENTS])
    polynomial *= base_mva ** np.arange(MOST_DEGREE + 1)
    degree = max([2, *np.flatnonzero(polynomial.any(axis=0))])
    lines = []
    for output, points in _points_by_output(case, labels, generators, faults).items():
        lines += [(output, slope * base_mva, intercept) for slope, intercept in _lines_through(points)]
    outputs, slopes, intercepts = np.array(lines, float).reshape(-1, 3).T.copy()
    amp, freq = np.abs(numbers(("valve_amp", "valve_freq")).T)
    has_ripple = amp * freq > 0
    for generator in np.flatnonzero(has_ripple & np.isinf(generators.pmax - generators.pmin)).tolist():
        rows[generator].fault("valve_amp", "valve points need a finite pmin and pmax")
    emission = numbers(list(_EMISSION)) * base_mva ** np.array(list(_EMISSION.values()))
    emission[emission[:, 3] == 0, 4] = 0.0  # or an exponential of size 0 could overflow
    curves = Curves(
        polynomial[:, : degree + 1].copy(),
        outputs.astype(np.int64),
        slopes,
        intercepts,
        valve_amp=amp * has_ripple,
        valve_freq=freq * has_ripple * base_mva,
        valve_origin=np.where(has_ripple, generators.pmin, 0.0),
        emission=emission,
    )
    priced = set(outputs.tolist())
    return curves, [
        labels[generators.row[generator]]
        for generator, row in enumerate(rows)
        if generator not in priced and not any(map(row.has, _COEFFICIENTS[0]))
    ]


def _points_by_output(
    case: CaseTables, labels: Sequence[Label], generators: Generators, faults: Faults
) -> dict[int, list[Row]]:
    """Return the rows of the table cost_points for each output, numbered as in `Curves`."""
    if "cost_points" not in case.tables:
        return {}
    rows = rows_if_readable(
        case.tables["cost_points"],
        faults,
        required=("generator", "output", "cost"),
        optional=("power",),
        units={"output": "MW or Mvar", "cost": "$/h"},
    )
    table_rows = {label: place for place, label in enumerate(labels)}
    running = {row: generator for generator, row in enumerate(generators.row.tolist())}
    points: dict[int, list[Row]] = {}
    for row in rows or []:
        generator = running.get(row.place("generator", table_rows))
        power = row.choice("power", POWERS, default="p")
        if power and generator is not None:
            points.setdefault(generator + len(running) * (power == "q"), []).append(row)
    return dict(sorted(points.items()))


def _lines_through(rows: Sequence[Row]) -> list[tuple[float, float]]:
    """Return the slope and intercept of the line through each two adjacent points of a convex cost.

    The first and the last line go on beyond their points.
    """
    outputs, costs = np.array([(row.number("output"), row.number("cost")) for row in rows]).T
    if math.isnan(outputs.sum() + costs.sum()):
        return []
    if len(rows) > _MOST_POINTS:
        rows[-1].fault("output", f"a piecewise linear cost may have at most {_MOST_POINTS:,} points")
        return []
    if len(rows) < 2 or np.any(np.diff(outputs) <= 0):
        rows[-1].fault("output", "a piecewise linear cost needs two or more points, with rising outputs")
        return []
    slopes = np.diff(costs) / np.diff(outputs)
    intercepts = costs[1:] - slopes * outputs[1:]
    excess = (np.outer(outputs, slopes) + intercepts).max(axis=1) - costs
    if excess.max() > _ROUNDING * np.ptp(costs) + 1e-9:
        worst = rows[np.diff(slopes).argmin() + 1]
        worst.fault("cost", "the slope falls here, and a piecewise linear cost must be convex")
    return list(zip(slopes.tolist(), intercepts.tolist(), strict=True))
