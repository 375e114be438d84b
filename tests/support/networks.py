"""Random meshed networks, and a checker from a complex admittance matrix. This shares no code with sosopt."""

import math
from pathlib import Path

import numpy as np
import pandas
import pytest

SHARED = Path(__file__).parents[3] / "shared" / "data" / "opf"
needs_public_cases = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the public MATPOWER and PGLib files are not part of the repository"
)
BASE_MVA = 100.0


def random_network(rng, *, buses=None, devices=True, steps=False, like_pandapower=False):
    """Tables as data frames. Buses and branches are named by their rows, from 1."""
    count = buses or int(rng.integers(3, 8))
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(rng.integers(1, 4))]
    start, end = np.array([pair[::-1] if rng.random() < 0.5 else pair for pair in ends]).T + 1
    size, units = start.size, int(rng.integers(2, 5))

    def sometimes(chance, values, otherwise=0.0):
        return np.where(rng.random(len(values)) < chance, values, otherwise)

    x = rng.uniform(0.03, 0.3, size)
    pd = sometimes(0.8, rng.uniform(5, 60, count), 1.0)
    case = {
        "buses": {
            "bus": np.arange(count) + 1,
            "type": np.where(np.arange(count) == rng.integers(count), 3, 1),
            "pd": pd,
            "qd": pd * rng.uniform(-0.1, 0.4, count),
            "gs": sometimes(0.2, rng.uniform(0, 3, count)),
            "bs": sometimes(0.2, rng.uniform(-10, 10, count)),
            "vmin": rng.choice([0.9, 0.94], count),
            "vmax": rng.choice([1.05, 1.1], count),
        },
        "branches": {
            "branch": np.arange(size) + 1,
            "from_bus": start,
            "to_bus": end,
            "r": x * sometimes(0.8, rng.uniform(0.05, 0.5, size)),
            "x": x,
            "b": sometimes(0.6, rng.uniform(0, 0.1, size)),
            "rate_a": sometimes(0.4, rng.uniform(30, 120, size)),
            "ratio": sometimes(0.3, rng.uniform(0.97, 1.03, size)),
            "angle": sometimes(0.15, rng.uniform(-3, 3, size)),
            "angmin": sometimes(0.5, rng.uniform(-15, -2, size), -360),
            "angmax": sometimes(0.7, rng.uniform(2, 15, size), 360),
        },
        "generators": {
            "bus": rng.integers(count, size=units) + 1,
            "pmin": sometimes(0.5, rng.uniform(-10, 15, units)),
            "pmax": rng.uniform(0.6, 1.2, units) * pd.sum() + 15,
            "qmin": sometimes(0.8, rng.uniform(-80, -20, units), -math.inf),
            "qmax": sometimes(0.8, rng.uniform(30, 120, units), math.inf),
            "c0": rng.uniform(0, 100, units),
            "c1": rng.uniform(5, 40, units),
            "c2": sometimes(0.8, rng.uniform(-0.01, 0.1, units)),
            "c3": sometimes(0.2, rng.uniform(-1e-4, 3e-4, units)),
            "valve_amp": sometimes(0.8, rng.uniform(20, 200, units), 1.0),
            "valve_freq": rng.uniform(0.02, 0.06, units),
            "e0": rng.uniform(0.04, 0.06, units),
            "e1": rng.uniform(-5e-4, 0, units),
            "e2": rng.uniform(3e-6, 7e-6, units),
            "e_exp_amp": rng.uniform(-1e-5, 1e-3, units),
            "e_exp_rate": rng.uniform(0.005, 0.02, units),
        },
    }
    if like_pandapower:
        case["branches"] |= {
            "g": sometimes(0.5, rng.uniform(0, 0.05, size)),
            "limits_current": rng.integers(2, size=size),
        }
    if devices:
        tap, tcsc, tcps = rng.integers(size, size=3)
        case["taps"] = {"branch": [tap + 1], "min": 0.94, "max": 1.06, "step": 0.03 * steps}
        case["shunts"] = {"bus": [rng.integers(count) + 1], "min": -10, "max": 20, "step": 15 * steps}
        case["facts"] = {
            "kind": ["tcsc", "tcps"],
            "branch": [tcsc + 1, tcps + 1],
            "min": [rng.choice([0, -0.2]) * x[tcsc], rng.choice([-20, -5, 1])],
            "max": [0.6 * x[tcsc], rng.choice([3, 20])],
        }
    return {name: pandas.DataFrame(table) for name, table in case.items()} | {"base_mva": BASE_MVA}


def with_settings(case, solution, is_booster=True):
    """Buses and branches with the devices folded in."""
    buses, branches = case["buses"].astype(float), case["branches"].astype(float)
    branches["ratio"] = branches.ratio.replace(0, 1)
    for tap in solution["taps"]:
        branches.loc[tap["branch"] - 1, "ratio"] = tap["setting"]
    for shunt in solution["shunts"]:
        buses.loc[shunt["bus"] - 1, "bs"] += shunt["mvar"]
    for device in solution["facts"]:
        row, setting = device["branch"] - 1, device["setting"]
        branches.loc[row, "x" if device["kind"] == "tcsc" else "angle"] -= setting
        if device["kind"] == "tcps" and is_booster:
            branches.loc[row, "ratio"] *= math.cos(math.radians(setting))
    return buses, branches


def audited(case, solution, is_booster=True):
    """The objectives by name, and the largest violation in per unit."""
    (buses, lines), units = with_settings(case, solution, is_booster), case["generators"]
    vm, va_deg, pg, qg = (np.array(solution[key]) for key in ("vm_pu", "va_deg", "pg_mw", "qg_mvar"))
    v = vm * np.exp(1j * np.radians(va_deg))
    start, end = (lines[column].to_numpy(int) - 1 for column in ("from_bus", "to_bus"))
    turns = (lines.ratio * np.exp(1j * np.radians(lines.angle))).to_numpy()
    y, charging = (
        (1 / (lines.r + 1j * lines.x)).to_numpy(),
        0.5 * (lines.get("g", 0) + 1j * lines.b).to_numpy(),
    )
    at_start = (
        BASE_MVA * v[start] * np.conj((y + charging) / abs(turns) ** 2 * v[start] - y / turns.conj() * v[end])
    )
    at_end = BASE_MVA * v[end] * np.conj((y + charging) * v[end] - y / turns * v[start])
    surplus = np.array(-(buses.pd + 1j * buses.qd) - (buses.gs - 1j * buses.bs) * vm**2)
    for places, powers in ((units.bus.to_numpy() - 1, pg + 1j * qg), (start, -at_start), (end, -at_end)):
        np.add.at(surplus, places, powers)
    rate, across = lines.rate_a.replace(0, math.inf), va_deg[start] - va_deg[end]
    rate_from, rate_to = (rate * vm[bus] ** lines.get("limits_current", 0) for bus in (start, end))
    in_mva = [abs(surplus), abs(at_start) - rate_from, abs(at_end) - rate_to]
    in_mva += [units.pmin - pg, pg - units.pmax, units.qmin - qg, qg - units.qmax]
    excesses = [np.concatenate(in_mva) / BASE_MVA, buses.vmin - vm, vm - buses.vmax]
    excesses += [np.radians(lines.angmin - across), np.radians(across - lines.angmax)]
    cost = (units.c0 + units.c1 * pg + units.c2 * pg**2 + units.c3 * pg**3).sum()
    emission = (
        units.e0 + units.e1 * pg + units.e2 * pg**2 + units.e_exp_amp * np.exp(units.e_exp_rate * pg)
    ).sum()
    objectives = {
        "cost": cost,
        "valve-cost": cost + abs(units.valve_amp * np.sin(units.valve_freq * (units.pmin - pg))).sum(),
        "loss": (at_start + at_end).real.sum(),
        "emission": emission,
        "combined": cost + (solution.get("price_penalty") or 0) * emission,
    }
    return objectives, np.concatenate(excesses).max()


def bundled_network(name):
    folder = Path(__file__).parents[2] / "sosopt" / "data" / name
    tables = {path.stem: pandas.read_csv(path) for path in folder.glob("*.csv")}
    tables["branches"] = tables["branches"].assign(angmin=-360.0, angmax=360.0)
    tables["generators"] = tables["generators"].assign(c3=0.0)
    return tables | {"base_mva": BASE_MVA}


def pypower_opf(case):
    """Cost, and the prices of P, without devices. None if PYPOWER does not converge."""
    from pypower.api import opf, ppoption

    buses, lines, units = (case[name] for name in ("buses", "branches", "generators"))

    def matrix(*columns):
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float)

    limits = np.clip([units.qmax, units.qmin], -1e4, 1e4)
    data = {
        "version": "2",
        "baseMVA": BASE_MVA,
        "bus": matrix(
            *buses[["bus", "type", "pd", "qd", "gs", "bs"]].T.values, 1, 1, 0, 100, 1, buses.vmax, buses.vmin
        ),
        "gen": matrix(units.bus, 0, 0, *limits, 1, 100, 1, units.pmax, units.pmin, *[0] * 11),
        "branch": matrix(
            *lines[["from_bus", "to_bus", "r", "x", "b"]].T.values,
            lines.rate_a.replace(0, 9900),
            0,
            0,
            lines.ratio,
            lines.angle,
            1,
            lines.angmin,
            lines.angmax,
        ),
        "gencost": matrix(2, 0, 0, 4, units.c3, units.c2, units.c1, units.c0),
    }
    solved = opf(data, ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9))
    return (solved["f"], solved["bus"][:, 13]) if solved["success"] else None
