"""One run of mealpy's OriginalSOS on a lossless case, with the last unit as slack. Prints JSON."""

import json
import sys
import time
from pathlib import Path

import mealpy
import numpy as np

PENALTY_PER_MW = 1e4


def main(folder: Path, seed: int) -> None:
    _, pmin, pmax, c0, c1, c2, amp, freq = np.loadtxt(
        folder / "units.csv", delimiter=",", skiprows=1
    ).T.copy()
    demand_mw = json.loads((folder / "case.json").read_text())["demand_mw"]
    p_mw = np.zeros(pmin.size)
    evaluations = 0

    def cost(genes: np.ndarray) -> float:
        nonlocal evaluations
        evaluations += 1
        p_mw[:-1], p_mw[-1] = genes, demand_mw - genes.sum()
        outside_mw = max(pmin[-1] - p_mw[-1], p_mw[-1] - pmax[-1], 0.0)
        fuel = c0 + (c1 + c2 * p_mw) * p_mw + np.abs(amp * np.sin(freq * (pmin - p_mw)))
        return fuel.sum() + PENALTY_PER_MW * outside_mw

    bounds = mealpy.FloatVar(lb=pmin[:-1], ub=pmax[:-1])
    started = time.perf_counter()
    best = mealpy.SOS.OriginalSOS(epoch=500, pop_size=100).solve(
        {"obj_func": cost, "bounds": bounds, "minmax": "min", "log_to": None}, seed=seed
    )
    seconds = time.perf_counter() - started
    figures = {"evaluations": evaluations, "seconds": seconds, "cost": float(best.target.fitness)}
    print(json.dumps(figures | {"version": mealpy.__version__}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
