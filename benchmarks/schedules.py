"""Times dispatch over time beside SCIP."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from common import Figure, run_measured, solve_with_scip

PROFITS = {
    "lp1": (493494.63, 493733.11, 491132.45),
    "lp2": (350786.45, 351868.31, 349049.22),
    "lp3": (402589.15, 403364.58, 400512.46),
    "lp4": (373985.93, 374451.88, 372209.35),
}
LIMIT_S = 120


def bids() -> Iterator[Figure]:
    import sosopt

    for place, (case, no_ramps) in enumerate(
        [("bbded10", False), ("bbded10", True), ("bbded10_losses", False)]
    ):
        results = {name: sosopt.solve("bbded", case, bids=name, no_ramps=no_ramps) for name in PROFITS}
        seconds, gap = (
            max(getattr(result, key) for result in results.values()) for key in ("seconds", "gap")
        )
        is_right = all(abs(results[name].objective - PROFITS[name][place]) <= 0.05 for name in PROFITS)
        yield Figure(
            f"{case}{' with `--no-ramps`' * no_ramps}, four sets of bids",
            f"gap {gap:.0e}, {seconds:.1f} s",
            "",
            "optimal" + " in 5 s" * (case == "bbded10"),
            is_right and gap < 1e-4 and (seconds < 5 or case != "bbded10"),
        )


def valve_points() -> Iterator[Figure]:
    import sosopt

    for name, case, no_loss, most_cost, most_gap in (
        ("ded10", "ded10", True, 1_016_600, 0.0025),
        ("ded5 without losses", "ded5", True, 42_600, 0.02),
        ("ded5 with losses", "ded5", False, 43_100, 0.03),
    ):
        ours = sosopt.solve("eld", case, no_loss=no_loss, time_limit=LIMIT_S)
        plain = sosopt.solve("eld", case, no_loss=no_loss, method="sos", time_limit=LIMIT_S)
        scip = solve_with_scip(sosopt.build("eld", case, no_loss=no_loss), LIMIT_S, 1e-4)
        found = "none" if scip.incumbent_objective is None else f"{scip.incumbent_objective:,.2f}"
        yield Figure(
            name,
            f"{ours.objective:,.2f} $, bound {ours.bound:,.0f}, gap {ours.gap:.2%}, {ours.seconds:.0f} s",
            f"SCIP: {found}, bound {scip.objective_bound:,.0f}; plain SOS: {plain.objective:,.0f}",
            f"{most_cost:,} $, gap under {100 * most_gap:g} %",
            ours.objective <= most_cost and ours.gap < most_gap,
        )


def hundred_units() -> Iterator[Figure]:
    _, peak_mb, printed, _ = run_measured([sys.executable, __file__], {})
    result = json.loads(printed)
    yield Figure(
        "Ten copies of ded10, `--time-limit 300`",
        f"{result['objective']:,.0f} $, gap {result['gap']:.2%}, {result['seconds']:.0f} s, {peak_mb:.0f} MB",
        "",
        "gap under 1.5 %, 300 s, 2 GB",
        result["gap"] < 0.015 and result["seconds"] <= 300 and peak_mb < 2000,
    )


if __name__ == "__main__":
    import pandas

    import sosopt

    units, demand = (
        pandas.read_csv(Path(sosopt.__file__).parent / "data" / "ded10" / f"{name}.csv")
        for name in ("units", "demand")
    )
    copies = {
        "units": pandas.concat([units] * 10).assign(unit=range(100)),
        "demand": demand.assign(demand_mw=10 * demand.demand_mw),
    }
    print(json.dumps(sosopt.solve("eld", copies, time_limit=300).to_dict()))
