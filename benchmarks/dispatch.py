"""Times dispatch beside mealpy and SCIP."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from common import Figure, run_measured, solve_with_scip

REPEATS = 5
COMMAND = [sys.executable, "-m", "sosopt"]
DATA = Path(__file__).parents[1] / "sosopt" / "data"


def run_command(arguments: list[str], cache: str) -> tuple[float, float, str]:
    """Wall seconds, peak MB and standard error of one command."""
    seconds, peak_mb, _, messages = run_measured(COMMAND + arguments, {"NUMBA_CACHE_DIR": cache})
    return seconds, peak_mb, messages


def whole_commands() -> Iterator[Figure]:
    """Runs before this process imports much, since a child's peak memory starts from its parent's."""
    with tempfile.TemporaryDirectory() as cache:
        first_s, first_mb, messages = run_command(["solve", "eld", "eld40"], cache)
        runs = [run_command(["solve", "eld", "eld40"], cache) for _ in range(REPEATS)]
        help_s = statistics.median(run_command(["--help"], cache)[0] for _ in range(REPEATS))
    seconds, peak_mb = statistics.median(run[0] for run in runs), max(run[1] for run in runs)
    announced = "compiling" in messages and not any(run[2] for run in runs)
    yield Figure(
        "`sosopt solve eld eld40`, first run",
        f"{first_s:.1f} s, {first_mb:.0f} MB",
        "",
        "says that it compiles",
        announced,
    )
    yield Figure(
        "`sosopt solve eld eld40`",
        f"{seconds:.2f} s, {peak_mb:.0f} MB",
        "",
        "under 4 s, 500 MB",
        seconds < 4 and peak_mb < 500,
    )
    yield Figure("`sosopt --help`", f"{help_s:.2f} s", "", "under 0.5 s", help_s < 0.5)


def search_speed(mealpy_python: str) -> Iterator[Figure]:
    import sosopt

    ours, theirs = [], []
    for seed in range(REPEATS):  # in turn, so that a busy machine slows both
        result = sosopt.solve("eld", "eld40", method="sos", population=100, iterations=500, seed=seed)
        ours.append((result.evaluations / result.seconds, result.objective))
        script = Path(__file__).with_name("mealpy_sos.py")
        peer = json.loads(subprocess.check_output([mealpy_python, script, DATA / "eld40", str(seed)]))
        theirs.append((peer["evaluations"] / peer["seconds"], peer["cost"]))
    rate, peer_rate = (statistics.median(rate for rate, _ in runs) for runs in (ours, theirs))
    cost, peer_cost = (statistics.mean(cost for _, cost in runs) for runs in (ours, theirs))
    yield Figure(
        "Plain SOS on eld40, evaluations a second",
        f"{rate:,.0f} ({rate / peer_rate:.0f} times)",
        f"mealpy {peer['version']}: {peer_rate:,.0f}",
        "50 times",
        rate >= 50 * peer_rate,
    )
    yield Figure("Plain SOS on eld40, mean cost", f"{cost:,.0f} $/h", f"mealpy: {peer_cost:,.0f} $/h")


def search_quality() -> Iterator[Figure]:
    import sosopt

    results = [sosopt.solve("eld", "eld40", no_bound=True, seed=seed) for seed in range(40)]
    hits = sum(result.objective <= 121412.54 for result in results)
    seconds = statistics.median(result.seconds for result in results)
    yield Figure(
        "Hybrid without the bound reaches eld40's optimum",
        f"{hits} of 40 seeds, {seconds:.2f} s each",
        "",
        "36 of 40",
        hits >= 36,
    )


def proof(name: str, case: Any, limit_s: float | None, peer: str = "", **options: Any) -> Figure:
    import sosopt

    results = [sosopt.solve("eld", case, seed=seed, **options) for seed in range(REPEATS)]
    seconds = max(result.seconds for result in results)
    statuses = {result.status for result in results}
    measured = f"{results[0].objective:,.4f} $/h, {' or '.join(sorted(statuses))}, {seconds:.2f} s"
    met = limit_s is None or (statuses == {"optimal"} and seconds < limit_s)
    return Figure(name, measured, peer, f"under {limit_s:g} s" if limit_s else "", met)


def scip_on(case: str, limit_s: float) -> str:
    import sosopt

    found = solve_with_scip(sosopt.build("eld", case), limit_s, 1e-7)
    return (
        f"SCIP (PySCIPOpt {version('pyscipopt')}), {found.timing_info.wall_time:.0f} s: "
        f"{found.incumbent_objective:,.2f}, bound {found.objective_bound:,.2f}"
    )


def proofs() -> Iterator[Figure]:
    import numpy as np
    import pandas

    yield proof("eld40", "eld40", 1, scip_on("eld40", 60))
    units = pandas.concat([pandas.read_csv(DATA / "eld40" / "units.csv")] * 4).assign(unit=range(1, 161))
    yield proof("160 units: eld40 four times", units, 5, demand=42_000)
    varied = ["c1", "c2", "valve_amp", "valve_freq"]
    units[varied] *= np.random.default_rng(0).uniform(0.98, 1.02, (160, len(varied)))
    yield proof("160 units: the same, coefficients varied by 2 %", units, 5, demand=42_000)
    for case in ("eld3", "eld5", "eld6", "eld13", "eld6poz", "eld15poz"):
        yield proof(f"{case}, with losses", case, 10)
    yield proof("eld13 at 2520 MW, with losses", "eld13", 10, demand=2520)
    for case in ("eld10mf", "eld140"):
        yield proof(case, case, None)
    yield proof("eld40 with `--bound-method milp`", "eld40", None, bound_method="milp")
