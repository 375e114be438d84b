"""Random feeders, and a brute force that shares no code with sosopt."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas

BASE_KV = 10.0


def random_feeder(rng, *, buses=None, ties=None, generation=False, extras=True, stress=1.0):
    """A case as tables in memory. `extras` are several sources, odd impedances, limits and fixed switches."""
    count = buses or int(rng.integers(5, 13))
    sources = int(rng.integers(1, 4)) if extras and rng.random() < 0.4 else 1
    p = rng.uniform(0, 600, count) * (rng.random(count) < 0.8)
    q = p * rng.uniform(0.1, 0.9, count)
    made, made_q = np.zeros(count), np.zeros(count)
    if generation:
        for bus in rng.choice(np.arange(sources, count), 2, replace=False):
            made[bus] = rng.uniform(0.2, 0.9) * (p.sum() + 100)
            made_q[bus] = made[bus] * rng.uniform(-0.3, 0.6)
        q[rng.integers(count)] = -rng.uniform(0, 800)
    ends = [(int(rng.integers(max(bus - 2, 0), bus)), bus) for bus in range(sources, count)]
    tree_size = len(ends)
    ends += [tuple(rng.choice(count, 2, replace=False).tolist()) for _ in range(ties or rng.integers(1, 5))]
    ends = [pair[::-1] if rng.random() < 0.3 else pair for pair in ends]
    size = len(ends)
    r = rng.uniform(0.1, 2.0, size) * stress
    x = r * rng.uniform(0.3, 2.0, size)
    branches = {
        "branch": list(range(1, size + 1)),
        "from_bus": [one for one, _ in ends],
        "to_bus": [other for _, other in ends],
        "r_ohm": r,
        "x_ohm": x,
        "closed": [int(place < tree_size) for place in range(size)],
    }
    if extras:
        r[rng.random(size) < 0.05] = 0.0
        x[rng.random(size) < 0.05] *= 0.0
        x[rng.random(size) < 0.02] *= -0.5
        branches["switchable"] = (rng.random(size) < 0.85).astype(int)
        branches["imax_a"] = np.where(rng.random(size) < 0.15, rng.uniform(30, 200, size), np.nan)
    loads = {"bus": range(count), "p_kw": p, "q_kvar": q, "generation_kw": made, "generation_kvar": made_q}
    return {
        "buses": loads,
        "branches": branches,
        "base_kv": BASE_KV,
        "source_buses": list(range(sources)),
        "source_pu": rng.choice([1.0, 1.0, 1.02, 0.99], sources).tolist() if extras else 1.0,
    }


def random_limits(rng):
    return {
        "vmin": float(rng.choice([0.8, 0.9, 0.95, 0.975])),
        "vmax": float(rng.choice([1.021, 1.05, 1.2])),
        "soft_limits": bool(rng.random() < 0.3),
    }


def complex_flow(case, closed):
    """(loss in kW, voltages, currents in A) from complex currents. None if not radial or not solved."""
    buses, branches, sources = case["buses"], case["branches"], case["source_buses"]
    load = np.array(buses["p_kw"]) - buses["generation_kw"]
    load = (load + 1j * (np.array(buses["q_kvar"]) - buses["generation_kvar"])) / 1000
    incidence = np.zeros((len(closed), load.size))
    for row, place in zip(incidence, closed, strict=True):
        row[branches["from_bus"][place]], row[branches["to_bus"][place]] = 1, -1
    first = len(sources)
    if len(closed) != load.size - first or abs(np.linalg.det(incidence[:, first:])) < 0.5:
        return None
    paths = np.linalg.inv(incidence[:, first:])
    z = (branches["r_ohm"] + 1j * branches["x_ohm"])[closed] / BASE_KV**2
    at_sources = np.broadcast_to(case["source_pu"], first)
    v = idle = -paths @ incidence[:, :first] @ at_sources
    for _ in range(500):
        currents = -paths.T @ np.conj(load[first:] / v)
        v, before = idle + paths @ (z * currents), v
        if np.abs(v - before).max() < 1e-13:
            loss_kw = 1000 * float(z.real @ np.abs(currents) ** 2)
            return loss_kw, np.abs([*at_sources, *v]), np.abs(currents) * 1000 / (math.sqrt(3) * BASE_KV)
    return None


def radial_scores(case, vmin=0.9, vmax=1.05, soft_limits=False):
    """The objective of each feasible state, by the labels of its open branches."""
    branches = case["branches"]
    size = len(branches["branch"])
    switchable = branches.get("switchable", [1] * size)
    limits_a = np.nan_to_num(branches.get("imax_a", np.full(size, np.nan)), nan=np.inf)
    scores = {}
    for opened in itertools.combinations(
        range(size), size - len(case["buses"]["p_kw"]) + len(case["source_buses"])
    ):
        if any(not switchable[b] and (b in opened) == branches["closed"][b] for b in range(size)):
            continue
        closed = [place for place in range(size) if place not in opened]
        if flow := complex_flow(case, closed):
            loss_kw, v, current_a = flow
            excess = (
                max(vmin - v.min(), 0)
                + max(v.max() - vmax, 0)
                + max((current_a / limits_a[closed]).max() - 1, 0)
            )
            if (0.5 <= v.min() <= v.max() <= 1.5) if soft_limits else excess < 1e-9:
                scores[tuple(place + 1 for place in opened)] = loss_kw + 1000 * excess * soft_limits
    return scores


def bundled_tables(name):
    folder = Path(__file__).parents[2] / "sosopt" / "data" / name
    settings = json.loads((folder / "feeder.json").read_text(encoding="utf-8"))
    tables = {table: pandas.read_csv(folder / f"{table}.csv") for table in ("buses", "branches")}
    return tables | {key: settings[key] for key in ("base_kv", "source_buses")}
