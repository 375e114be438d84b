"""Random placement cases, and their indices from complex currents. This shares no code with sosopt."""

import itertools
import math

import numpy as np
from feeders import BASE_KV, random_feeder, random_limits

INDICES = ("loss", "deviation", "stability")


def random_case(rng, buses=None):
    """A radial feeder, and the options of `solve`."""
    stress = rng.choice([0.5, 1.0, 3.0])
    case = random_feeder(
        rng, buses=buses or int(rng.integers(5, 10)), generation=rng.random() < 0.3, stress=stress
    )
    weights = {name: scale * rng.random() for name, scale in zip(INDICES, (1, 1e4, 100), strict=True)}
    options = random_limits(rng) | {
        "units": int(rng.integers(1, 3)),
        "max_kw": float(rng.choice([200, 800, 3000])),
        "min_kw": float(rng.choice([0, 0, 100, 200])),
        "objective": weights if rng.random() < 0.25 else {str(rng.choice(INDICES)): 1},
    }
    if rng.random() < 0.3:
        options["max_total_kw"] = rng.uniform(300, 6000)
    kind = rng.choice(["power_factor", "min_power_factor", ""])
    if kind:
        options[str(kind)] = rng.uniform(0.7, 1) * (
            -1 if kind == "power_factor" and rng.random() < 0.3 else 1
        )
    return case, options


def flows(case, given_kva, load_factors=1.0):
    """For each row of powers by bus: the three indices, the voltages, and each closed branch's loading.

    NaN where the flow is not found.
    """
    buses, branches, first = case["buses"], case["branches"], len(case["source_buses"])
    closed = np.flatnonzero(branches["closed"])
    load = (np.array(buses["p_kw"]) + 1j * np.array(buses["q_kvar"])) * load_factors
    load = (load - buses["generation_kw"] - 1j * np.array(buses["generation_kvar"]) - given_kva) / 1000
    starts, ends = (np.array(branches[column])[closed] for column in ("from_bus", "to_bus"))
    incidence = np.zeros((closed.size, load.shape[1]))
    incidence[np.arange(closed.size), starts], incidence[np.arange(closed.size), ends] = 1, -1
    paths = np.linalg.inv(incidence[:, first:])
    z = (branches["r_ohm"] + 1j * branches["x_ohm"])[closed] / BASE_KV**2
    at_sources = np.broadcast_to(case["source_pu"], first)
    v = idle = -paths @ incidence[:, :first] @ at_sources
    for _ in range(300):
        currents = -np.conj(load[:, first:] / v) @ paths
        v, before = idle + (z * currents) @ paths.T, v
        if np.abs(v - before).max() < 1e-14:
            break
    v = np.where(np.abs(v - before).max(axis=1, keepdims=True) < 1e-11, v, np.nan)
    v = np.hstack([np.tile(at_sources, (len(v), 1)), v])
    # The generator numbers each bus above the one that feeds it.
    sending, receiving = np.minimum(starts, ends), np.maximum(starts, ends)
    arriving = v[:, receiving] * np.conj(currents * np.where(starts < ends, 1, -1))
    p, q, vs = arriving.real, arriving.imag, np.abs(v[:, sending])
    vsi = vs**4 - 4 * (p * z.imag - q * z.real) ** 2 - 4 * (p * z.real + q * z.imag) * vs**2
    indices = 1000 * np.abs(currents) ** 2 @ z.real, ((np.abs(v) - 1) ** 2).sum(axis=1), 1 / vsi.min(axis=1)
    limits_a = np.nan_to_num(branches["imax_a"][closed], nan=np.inf)
    return np.column_stack(indices), np.abs(v), np.abs(currents) * 1000 / (math.sqrt(3) * BASE_KV) / limits_a


def scores(case, options, given_kva, tolerance=0.0):
    """The objective of each row, infinite where it breaks a limit of the network, the total or a cap."""
    indices, v, loading = flows(case, given_kva)
    excess = np.maximum(options["vmin"] - v.min(axis=1), 0) + np.maximum(v.max(axis=1) - options["vmax"], 0)
    excess += np.maximum(loading.max(axis=1) - 1, 0)
    objective = indices @ [options["objective"].get(name, 0) for name in INDICES]
    holds = (
        given_kva.real.sum(axis=1)
        <= options.get("max_total_kw", sum(case["buses"]["p_kw"])) + 1e3 * tolerance
    )
    for name, cap in options.get("at_most", {}).items():
        holds &= indices[:, INDICES.index(name)] <= cap * (1 + tolerance)
    if options["soft_limits"]:
        return np.where(
            holds & (v.min(axis=1) >= 0.5) & (v.max(axis=1) <= 1.5), objective + 1000 * excess, np.inf
        )
    return np.where(holds & (excess <= tolerance), objective, np.inf)


def q_per_p_range(options):
    factor = options.get("power_factor", options.get("min_power_factor", 1.0))
    ratio = math.sqrt(1 - factor**2) / factor
    return (-ratio, ratio) if "min_power_factor" in options else (ratio, ratio)


def grid_of_placements(case, options):
    """Rows of powers by bus: every set of buses, with a grid of sizes and power factors."""
    ratios = np.unique(np.linspace(*q_per_p_range(options), 3))
    sizes = np.linspace(options["min_kw"], options["max_kw"], 12 if ratios.size == 1 else 5)
    powers = np.array(
        list(itertools.product(np.outer(sizes, 1 + 1j * ratios).ravel(), repeat=options["units"]))
    )
    count, rows = len(case["buses"]["p_kw"]), []
    for sites in itertools.combinations(range(len(case["source_buses"]), count), options["units"]):
        rows.append(np.zeros((len(powers), count), complex))
        rows[-1][:, sites] = powers
    return np.vstack(rows)


def given_by(case, units):
    given = np.zeros((1, len(case["buses"]["p_kw"])), complex)
    for unit in units:
        given[0, unit["bus"]] += complex(unit["p_kw"], unit["q_kvar"])
    return given
