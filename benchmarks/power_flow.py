"""Times optimal power flow beside PYPOWER. PGLib's files are not bundled: SOSOPT_PGLIB names their folder."""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from common import Figure, run_measured

PGLIB = Path(os.environ.get("SOSOPT_PGLIB", "pglib-opf"))
OBJECTIVES = ("cost", "valve-cost", "loss", "emission", "combined")
PUBLISHED_SOC_GAPS = {
    "5_pjm": 14.55,
    "14_ieee": 0.11,
    "30_as": 0.06,
    "30_ieee": 18.84,
    "57_ieee": 0.16,
    "118_ieee": 0.91,
    "300_ieee": 2.63,
    "1354_pegase": 1.57,
}
ABSENT = Figure("PGLib's cases", "not run: set SOSOPT_PGLIB")


def pglib(case: str) -> Path:
    return PGLIB / f"pglib_opf_case{case}.m"


def largest_command() -> Iterator[Figure]:
    if not PGLIB.is_dir():
        yield ABSENT
        return
    command = [
        sys.executable,
        "-m",
        "sosopt",
        "solve",
        "opf",
        str(pglib("1354_pegase")),
        "--no-bound",
        "--json",
    ]
    seconds, peak_mb, printed, _ = run_measured(command, {})
    measured = f"{json.loads(printed)['objective']:,.2f} $/h, {seconds:.1f} s, {peak_mb:.0f} MB"
    name = "`sosopt solve opf` on 1,354 buses, with `--no-bound`"
    yield Figure(name, measured, "", "under 15 s, 1.5 GB", seconds < 15 and peak_mb < 1500)


def facts_cases() -> Iterator[Figure]:
    import sosopt

    for case in ("ieee30_facts", "ieee57_facts"):
        controls = ({}, {"tcps_model": "shifter"}, {"no_facts": True})
        results = [
            [sosopt.solve("opf", case, objective=name, **one) for one in controls] for name in OBJECTIVES
        ]
        gaps = [max(result.gap for result in row) for row in results]
        seconds = max(result.seconds for row in results for result in row)
        measured = f"gaps {', '.join(f'{100 * gap:.2g}' for gap in gaps)} %; {seconds:.1f} s"
        yield Figure(
            f"{case}, five objectives",
            measured,
            "",
            "under 15 s; cost within 1 %",
            seconds < 15 and gaps[0] < 0.01,
        )
    optimum = sosopt.solve("opf", "ieee30_facts", method="ipopt").objective
    runs = [sosopt.solve("opf", "ieee30_facts", method="sos", seed=seed) for seed in range(5)]
    worst, seconds = max(run.objective for run in runs) / optimum - 1, max(run.seconds for run in runs)
    rate = runs[0].evaluations / seconds
    yield Figure(
        "Plain SOS on ieee30_facts",
        f"{worst:.4%} above Ipopt, {seconds:.1f} s, {rate:,.0f} power flows a second",
        "",
        "0.1 %, 10 s, 10,000",
        worst < 1e-3 and seconds < 10 and rate >= 10_000,
    )


def beside_pypower() -> Iterator[Figure]:
    import numpy as np
    from pypower.api import opf, ppoption

    import sosopt
    from sosopt.models.formats.matpower.reading import read_case_file

    path, ours_s, peer_s = pglib("118_ieee"), [], []
    data = read_case_file(path.name, path.read_text()).fields | {"version": "2"}
    data |= {"baseMVA": data["baseMVA"].item(), "gen": np.pad(data["gen"], ((0, 0), (0, 11)))}
    for _ in range(5):
        started = time.perf_counter()
        ours = sosopt.solve("opf", path, no_bound=True)
        ours_s.append(time.perf_counter() - started)
        peer = opf(data, ppoption(VERBOSE=0, OUT_ALL=0))
        peer_s.append(time.perf_counter() - started - ours_s[-1])
    yield Figure(
        "Reading, building and solving 118 buses",
        f"{ours.objective:,.2f} $/h, {np.median(ours_s):.2f} s",
        f"PYPOWER {version('pypower')}: {peer['f']:,.2f} $/h, {np.median(peer_s):.2f} s",
        "half of its time",
        bool(np.median(ours_s) <= np.median(peer_s) / 2) and abs(ours.objective / peer["f"] - 1) < 1e-5,
    )


def pglib_cases() -> Iterator[Figure]:
    import sosopt

    if not PGLIB.is_dir():
        yield ABSENT
        return
    yield from beside_pypower()
    for case, published in PUBLISHED_SOC_GAPS.items():
        result = sosopt.solve("opf", pglib(case))
        measured = f"{result.objective:,.4f} $/h, gap {100 * result.gap:.3g} %, {result.seconds:.1f} s"
        peer = f"published gap of the cones: {published} %"
        yield Figure(
            f"PGLib's case{case}", measured, peer, "at most 0.02 more", 100 * result.gap <= published + 0.02
        )
    for limit_s in (30, 120):
        result = sosopt.solve("opf", pglib("118_ieee"), place="tcsc=2,tcps=2", time_limit=limit_s)
        measured = f"{result.objective:,.2f} $/h, gap {result.gap:.2%}, {result.seconds:.0f} s"
        yield Figure(
            f"Two TCSC and two TCPS on 118 buses, `--time-limit {limit_s}`",
            measured,
            "",
            "under 120 s",
            result.seconds < 120,
        )
