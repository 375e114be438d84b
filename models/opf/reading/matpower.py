"""Turns a MATPOWER case into the tables of an optimal power flow."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sosopt.models.formats.matpower import columns
from sosopt.models.formats.matpower.reading import CaseFile
from sosopt.models.formats.tables import CaseTables, Faults, Table
from sosopt.models.opf.network import POWERS
from sosopt.models.opf.reading.curves import COST_PREFIXES, MOST_DEGREE
from sosopt.models.opf.reading.tables import CAPABILITY

_BUS_COLUMNS = {"bus": "BUS_I", "type": "BUS_TYPE"} | {
    name: name.upper() for name in ("pd", "qd", "gs", "bs", "vmin", "vmax", "va", "base_kv")
}
_BRANCH_COLUMNS = {
    "from_bus": "F_BUS",
    "to_bus": "T_BUS",
    "r": "BR_R",
    "x": "BR_X",
    "b": "BR_B",
    "rate_a": "RATE_A",
    "ratio": "TAP",
    "angle": "SHIFT",
    "angmin": "ANGMIN",
    "angmax": "ANGMAX",
}


def opf_tables(name: str, file: CaseFile) -> CaseTables:
    """Return a MATPOWER case as tables, whose faults then name the lines of its file."""
    buses = {key: file.column("bus", column) for key, column in _BUS_COLUMNS.items()}
    branches = {
        "branch": np.arange(len(file.fields["branch"])) + 1,
        **{key: file.column("branch", column) for key, column in _BRANCH_COLUMNS.items()},
        "in_service": file.column("branch", "BR_STATUS") != 0,
    }
    polynomials, points = _costs(file)
    tables = {
        "buses": file.table("bus", buses),
        "branches": file.table("branch", branches),
        "generators": file.table("gen", _generators(file) | polynomials),
    }
    tables |= {"cost_points": points} if len(points.lines) > 1 else {}
    remarks = list(file.unread_fields(columns.NAMES))
    return CaseTables(name, tables, {"base_mva": file.base_mva}, file.source, remarks=remarks)


def _generators(file: CaseFile) -> dict[str, Any]:
    """Return the columns of the table of generators, except the costs."""
    limits = {key: file.column("gen", key.upper()) for key in ("pmin", "pmax", "qmin", "qmax")}
    found = {
        "bus": file.column("gen", "GEN_BUS"),
        **limits,
        "in_service": file.column("gen", "GEN_STATUS") > 0,
    }
    if file.column("gen", "PC1").any() or file.column("gen", "PC2").any():
        found |= {key: file.column("gen", key.upper()) for key in CAPABILITY}
    rows = zip(*(column.tolist() for column in limits.values()), strict=True)
    ratios = [_q_per_p(*row) for row in rows]
    return found | ({"q_per_p": ratios} if any(ratios) else {})


def _q_per_p(pmin: float, pmax: float, qmin: float, qmax: float) -> float | None:
    """Return Q over P for a dispatchable load, which in MATPOWER keeps the power factor of its limits."""
    is_load = -math.inf < pmin < 0 and pmax == 0
    has_one_q_limit = (qmin == 0) != (qmax == 0) and qmax - qmin < math.inf
    return (qmin + qmax) / pmin if is_load and has_one_q_limit else None


def _costs(file: CaseFile) -> tuple[dict[str, Any], Table]:
    """Return mpc.gencost as the generators' columns of coefficients and the table of cost points."""
    costs, count, faults = file.fields.get("gencost", np.zeros(0)), len(file.fields["gen"]), Faults()
    polynomials: dict[str, Any] = {}
    points: list[tuple[int, list[str]]] = [(0, ["generator", "power", "output", "cost"])]
    if len(costs) not in (0, count, 2 * count):
        faults.add(f"{file.source}: mpc.gencost has {len(costs)} rows, and needs {count} or {2 * count}")
        faults.raise_any()
    for row, (model, _, _, size, *numbers) in enumerate(costs.tolist()):
        line, power, prefix = file.lines["gencost"][row], POWERS[row // count], COST_PREFIXES[row // count]
        where, needed = f"{file.source}, line {line}", size * (2 if model == columns.PIECEWISE else 1)
        if model not in (columns.PIECEWISE, columns.POLYNOMIAL):
            faults.add(f"{where}: the cost model {model:g} is neither 1 nor 2")
        elif not np.isfinite(numbers).all():
            faults.add(f"{where}: a cost is not finite")
        elif not (0 <= needed <= len(numbers) and size.is_integer()):
            faults.add(f"{where}: NCOST is {size:g}, and {len(numbers)} numbers follow")
        elif model == columns.PIECEWISE:
            pairs = np.reshape(numbers[: int(needed)], (-1, 2)).tolist()
            points += [(line, [str(row % count + 1), power, *map(repr, pair)]) for pair in pairs]
        elif any((rising := numbers[: int(size)][::-1] or [0.0])[MOST_DEGREE + 1 :]):
            faults.add(f"{where}: the cost's degree is above {MOST_DEGREE}")
        else:
            for degree, coefficient in enumerate((rising + [0.0] * (3 - len(rising)))[: MOST_DEGREE + 1]):
                polynomials.setdefault(f"{prefix}{degree}", [None] * count)[row % count] = coefficient
    faults.raise_any()
    return polynomials, Table(f"{file.source}, mpc.gencost", points, row_word="line")
