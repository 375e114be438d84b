"""Random fleets, and a brute-force solver for them that shares no code with sosopt."""

import itertools
import math

import numpy as np

FEATURES = ("definite", "indefinite", "zones", "ramps", "fuels", "twins", "odd_units", "small_ripple")


def random_fleet(seed, features=None, size=None):
    """A case as `sosopt.solve` takes it. Its demand is that of a dispatch that is allowed."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(2, 5))
    if features is None:
        features = [feature for feature in FEATURES if rng.random() < 0.4]
    units, fuels, zones, last = [], [], [], None
    for label in range(1, size + 1):
        unit, own_fuels, own_zones = _random_unit(rng, features)
        if "twins" in features and last and rng.random() < 0.7:
            unit, own_fuels, own_zones = _twin(rng, *last)
        last = unit, own_fuels, own_zones
        units.append(unit | {"unit": label})
        fuels += [row | {"unit": label} for row in own_fuels]
        zones += [row | {"unit": label} for row in own_zones]
    case = {"units": units, "fuels": fuels or None, "zones": zones or None}
    if "definite" in features or "indefinite" in features:
        case |= _random_losses(
            rng, size, "indefinite" in features, "twins" in features and rng.random() < 0.6
        )
    p_mw = np.array([rng.choice(allowed_outputs(case, unit, 50)) for unit in units])
    case["demand_mw"] = max(float(p_mw.sum() - loss_mw(case, p_mw)), 0.0)
    return case


def _random_curve(rng, features, pmin, pmax):
    amp = rng.choice([0.0, rng.uniform(0.01, 1), rng.uniform(1, 10)], p=[0.2, 0.4, 0.4])
    if "small_ripple" not in features and rng.random() < 0.85:
        amp = rng.uniform(30, 300)
    c2 = rng.uniform(0.0005, 0.02)
    if "odd_units" in features:
        c2 = rng.choice([c2, 0.0, -0.2 * c2])
    costs = {"c0": rng.uniform(0, 300), "c1": rng.uniform(6, 12), "c2": c2}
    return {"pmin": pmin, "pmax": pmax, **costs, "valve_amp": amp, "valve_freq": rng.uniform(0.03, 0.15)}


def _random_unit(rng, features):
    pmin = float(rng.integers(0, 100))
    pmax = pmin + float(rng.integers(40, 250))
    if "odd_units" in features and rng.random() < 0.2:
        return _random_curve(rng, features, pmin + 5, pmin + 5), [], []
    unit, fuels, zones = _random_curve(rng, features, pmin, pmax), [], []
    if "fuels" in features and rng.random() < 0.6:
        switches = sorted(rng.choice(np.arange(pmin + 1, pmax), rng.integers(1, 3), replace=False))
        ranges = itertools.pairwise([pmin, *switches, pmax])
        fuels = [
            _random_curve(rng, features, low, high) | {"fuel": n} for n, (low, high) in enumerate(ranges)
        ]
        unit = {"pmin": pmin, "pmax": pmax}
    if "zones" in features and rng.random() < 0.7:
        edges = np.sort(rng.choice(np.arange(pmin, pmax + 1), 2 * rng.integers(1, 3), replace=False))
        zones = [{"low": low, "high": high} for low, high in edges.reshape(-1, 2)]
    if "ramps" in features and rng.random() < 0.7:
        p0 = zones[0]["high"] if zones else float(rng.integers(pmin, pmax))
        unit |= {"p0": p0, "ramp_up": float(rng.integers(0, 90)), "ramp_down": float(rng.integers(5, 90))}
    return unit, fuels, zones


def _twin(rng, unit, fuels, zones):
    """The same unit, or one that is dearer in one coefficient."""
    name, change = [("c0", 0.0), ("c0", 5.0), ("c1", rng.normal(0, 0.3)), ("c2", 0.001)][rng.integers(4)]
    if fuels:
        return unit, [row | {name: row[name] + change} for row in fuels], zones
    return unit | {name: unit[name] + change}, fuels, zones


def _random_losses(rng, size, indefinite, symmetric):
    root = rng.normal(size=(size, size))
    b = (root if indefinite else root @ root.T / size) * 0.015 / math.sqrt(size)
    b0 = rng.normal(0, 0.003, size)
    if symmetric:
        b, b0 = 0.01 * np.eye(size) / size + (-0.02 if indefinite else 0.004) / size, np.full(size, 0.001)
    return {"loss_b": b, "loss_b0": b0, "b00": 0.002, "loss_base_mva": 100}


def loss_mw(case, p_mw):
    """For one dispatch, or for one in each row."""
    if case.get("loss_b") is None:
        return np.zeros(np.shape(p_mw)[:-1])
    p = np.asarray(p_mw) / case["loss_base_mva"]
    return case["loss_base_mva"] * (((p @ case["loss_b"]) * p).sum(-1) + p @ case["loss_b0"] + case["b00"])


def _rows_of(case, table, unit):
    return [row for row in case.get(table) or [] if row["unit"] == unit["unit"]]


def _window(unit):
    if "p0" not in unit:
        return unit["pmin"], unit["pmax"]
    return max(unit["pmin"], unit["p0"] - unit["ramp_down"]), min(unit["pmax"], unit["p0"] + unit["ramp_up"])


def unit_cost(case, unit, p_mw, tolerance_mw=0.0):
    """Infinite where the unit may not run."""
    p = np.asarray(p_mw, float)
    cost = np.full(p.shape, math.inf)
    for row in _rows_of(case, "fuels", unit) or [unit]:
        ripple = np.abs(row["valve_amp"] * np.sin(row["valve_freq"] * (row["pmin"] - p)))
        own = row["c0"] + row["c1"] * p + row["c2"] * p**2 + ripple
        applies = (row["pmin"] - tolerance_mw <= p) & (p <= row["pmax"] + tolerance_mw)
        cost = np.where(applies, np.minimum(cost, own), cost)
    low, high = _window(unit)
    allowed = (low - tolerance_mw <= p) & (p <= high + tolerance_mw)
    for zone in _rows_of(case, "zones", unit):
        allowed &= (p <= zone["low"] + tolerance_mw) | (p >= zone["high"] - tolerance_mw)
    return np.where(allowed, cost, math.inf)


def dispatch_cost(case, p_mw):
    return float(sum(unit_cost(case, unit, p, 1e-9) for unit, p in zip(case["units"], p_mw, strict=True)))


def imbalance_mw(case, p_mw):
    return abs(float(np.sum(p_mw) - loss_mw(case, p_mw)) - case["demand_mw"])


def allowed_outputs(case, unit, grid_points):
    """A grid, and every output at which the cost has a kink or an end."""
    outputs = list(np.linspace(*_window(unit), grid_points))
    for row in _rows_of(case, "fuels", unit) or [unit]:
        outputs += [*np.arange(row["pmin"], row["pmax"], math.pi / row["valve_freq"]), row["pmax"]]
    outputs += [zone[end] for zone in _rows_of(case, "zones", unit) for end in ("low", "high")]
    outputs = np.unique(outputs)
    return outputs[np.isfinite(unit_cost(case, unit, outputs))]


def brute_force(case, points=8_000):
    """The least cost among feasible dispatches on a grid that zooms in. It is never below the optimum."""
    units = case["units"]
    per_unit = min(int(points ** (1 / max(len(units) - 1, 1))), 2000)
    least = math.inf
    for slack in range(len(units)):
        grids = [allowed_outputs(case, unit, per_unit) for unit in units]
        reach = np.array([unit["pmax"] - unit["pmin"] for unit in units]) / per_unit * 2
        for _ in range(14):
            cost, p_mw = _best_on_grid(case, grids, slack)
            if not math.isfinite(cost):
                break
            least = min(least, cost)
            grids = [p + width * np.linspace(-1, 1, 7) for p, width in zip(p_mw, reach, strict=True)]
            reach /= 2.5
    return least


def _best_on_grid(case, grids, slack):
    axes = [[0.0] if unit == slack else grid for unit, grid in enumerate(grids)]
    p_mw = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(grids))
    # Delivery is a parabola in the slack's output, which three points determine.
    step = 100.0 * np.eye(len(grids))[slack]
    below, here, above = (
        p.sum(1) - loss_mw(case, p) - case["demand_mw"] for p in (p_mw - step, p_mw, p_mw + step)
    )
    a, b = (above + below - 2 * here) / 2e4, (above - below) / 200
    with np.errstate(invalid="ignore", divide="ignore"):
        half = -(b + np.copysign(np.sqrt(b * b - 4 * a * here), b)) / 2
        roots = np.concatenate([here / half, half / a])
    p_mw = np.tile(p_mw, (2, 1))
    p_mw[:, slack] = np.where(np.isfinite(roots), roots, -1e9)
    costs = sum(unit_cost(case, unit, p_mw[:, column], 1e-11) for column, unit in enumerate(case["units"]))
    return float(costs.min()), p_mw[costs.argmin()]
