"""Tiny random cases of several periods, a checker and a brute force. This shares no code with sosopt."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas


def random_case(rng, *, units=2, valves=True, losses=False, zones=False, bids=None):
    """`bids` is "convex" or "concave". Otherwise the demand follows a walk that the units can make."""
    periods, pmin = int(rng.integers(2, 4)), rng.uniform(0, 40, units)
    pmax = pmin + rng.uniform(40, 150, units)
    fleet = {"unit": range(units), "pmin": pmin, "pmax": pmax, "c0": rng.uniform(0, 100, units)}
    fleet |= {"c1": rng.uniform(8, 14, units), "c2": rng.uniform(0.001, 0.05, units)}
    fleet |= {"valve_amp": valves * rng.uniform(20, 200, units), "valve_freq": rng.uniform(0.03, 0.2, units)}
    fleet |= {"ramp_up": rng.uniform(5, 50, units), "ramp_down": rng.uniform(5, 50, units)}
    walk = [rng.uniform(pmin, pmax)]
    for _ in range(periods):
        walk.append(np.clip(walk[-1] + rng.uniform(-fleet["ramp_down"], fleet["ramp_up"]), pmin, pmax))
    case = {"units": pandas.DataFrame(fleet | ({"p0": walk[0]} if rng.random() < 0.4 else {}))}
    if losses:
        root = rng.normal(size=(units, units))
        b = 2e-4 * (root @ root.T if rng.random() < 0.6 else root)
        case |= {"loss_b": b, "loss_b0": [rng.uniform(-0.01, 0.01, units)], "b00": 0.1, "loss_base_mva": 1}
    if zones:
        low = rng.uniform(pmin, pmax)
        case["zones"] = pandas.DataFrame(
            {"unit": range(units), "low": low, "high": low + rng.uniform(3, 25, units)}
        )
    if not bids:
        demands = [max(p.sum() - loss_mw(case, p), 0.0) for p in walk[1:]]
        return case | {"demand": pandas.DataFrame({"period": range(1, periods + 1), "demand_mw": demands})}
    size = 2 * periods
    c1, c2 = rng.uniform([[3], [0.01]], [[14], [0.08]], (2, size))
    c1, c2 = (c1, c2) if bids == "convex" else (c1 + 10, -c2)
    rows = {
        "period": np.repeat(range(1, periods + 1), 2),
        "customer": ["a", "b"] * periods,
        "c1": c1,
        "c2": c2,
    }
    return case | {
        "bids": pandas.DataFrame(
            rows | {"dmin": rng.choice([0, 5], size), "dmax": rng.uniform(0.4, 0.8, size) * pmax.sum()}
        )
    }


def loss_mw(case, p):
    if "loss_b" not in case:
        return 0.0 * p[..., 0]
    b0 = np.ravel(case.get("loss_b0", np.zeros(p.shape[-1])))
    return ((p @ np.array(case["loss_b"])) * p).sum(axis=-1) + p @ b0 + case.get("b00", 0)


def _column(case, name):
    return case["units"][name].to_numpy(float)


def cost_and_excess(case, p):
    """Of rows of outputs: the cost, and the most by which a limit or a zone is broken."""
    pmin, pmax, c0, c1, c2, amp, freq = (
        _column(case, name) for name in ("pmin", "pmax", "c0", "c1", "c2", "valve_amp", "valve_freq")
    )
    excess = np.maximum(pmin - p, p - pmax).max(axis=-1)
    for unit, low, high in case["zones"].itertuples(index=False) if "zones" in case else ():
        excess = np.maximum(excess, np.minimum(p[..., unit] - low, high - p[..., unit]))
    return (c0 + c1 * p + c2 * p**2 + abs(amp * np.sin(freq * (pmin - p)))).sum(axis=-1), excess


def ramp_excess(case, before, after):
    return np.maximum(
        after - before - _column(case, "ramp_up"), before - after - _column(case, "ramp_down")
    ).max(axis=-1)


def audited(case, solution):
    """The objective, and the largest violation in MW."""
    p, served = np.array(solution["p_mw"]), np.array(solution["demand_mw"])
    costs, excesses = cost_and_excess(case, p)
    path = np.vstack([_column(case, "p0"), p]) if "p0" in case["units"] else p
    excesses, objective = [*excesses, *ramp_excess(case, path[:-1], path[1:])], costs.sum()
    if "bids" in case:
        bids, flat = case["bids"], served.ravel()
        objective = (bids.c1 * flat + bids.c2 * flat**2).sum() - objective
        excesses += [*(bids.dmin - flat), *(flat - bids.dmax)]
    demand = served.sum(axis=1) if "bids" in case else case["demand"].demand_mw
    return objective, max([*excesses, *abs(p.sum(axis=1) - loss_mw(case, p) - demand)])


def brute_force(case, points=1200):
    """The least cost less benefit on a grid, where the first unit takes the rest. Infinite if none fits."""
    table = case["bids"] if "bids" in case else case["demand"]
    before, values = (_column(case, "p0")[None], np.zeros(1)) if "p0" in case["units"] else (None, None)
    units = len(case["units"])
    for _, rows in table.groupby("period"):
        ranges = list(zip(_column(case, "pmin"), _column(case, "pmax"), strict=True))[1:]
        ranges += list(zip(rows.dmin, rows.dmax, strict=True)) if "bids" in case else []
        axes = [np.linspace(*ends, round(points ** (1 / len(ranges)))) for ends in ranges]
        grid = np.array([(0.0, *others) for others in itertools.product(*axes)])
        p, served = grid[:, :units], grid[:, units:]
        demand = served.sum(axis=1) if "bids" in case else rows.demand_mw.item()
        for _ in range(80):
            p[:, 0] = np.clip(demand + loss_mw(case, p) - p[:, 1:].sum(axis=1), -1, 1e3)
        costs, excess = cost_and_excess(case, p)
        costs[(excess > 0) | (abs(p.sum(axis=1) - loss_mw(case, p) - demand) > 1e-9)] = math.inf
        costs -= served @ rows.c1.to_numpy() + served**2 @ rows.c2.to_numpy() if "bids" in case else 0
        if before is not None:
            costs += np.where(
                ramp_excess(case, before[:, None], p[None]) <= 0, values[:, None], math.inf
            ).min(axis=0)
        before, values = p, costs
    return values.min()


def bundled_case(name, bids=None):
    folder = Path(__file__).parents[2] / "sosopt" / "data" / name
    case = {"units": pandas.read_csv(folder / "units.csv")}
    case |= (
        {"bids": pandas.read_csv(folder / f"bids_{bids}.csv")}
        if bids
        else {"demand": pandas.read_csv(folder / "demand.csv")}
    )
    if (folder / "loss_b.csv").exists():
        base = json.loads((folder / "case.json").read_text())["loss_base_mva"]
        case |= {"loss_b": np.loadtxt(folder / "loss_b.csv", delimiter=","), "loss_base_mva": base}
    return case
