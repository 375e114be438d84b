"""Cases of any size, for each problem."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

DATA = Path(__file__).parents[1] / "sosopt" / "data"


def _copies(case: str, table: str, times: int, *numbered: str) -> Any:
    """A table so many times, with the numbers in some columns a thousand higher in each copy."""
    import pandas

    one = pandas.read_csv(DATA / case / f"{table}.csv")
    return pandas.concat(
        [one.assign(**{name: one[name] + 1000 * copy for name in numbered}) for copy in range(times)],
        ignore_index=True,
    )


def _varied_units(case: str, times: int) -> Any:
    """No two are alike, which would ease the proof."""
    import numpy as np

    units = _copies(case, "units", times, "unit")
    varied = ["c1", "c2", "valve_amp", "valve_freq"]
    units[varied] = units[varied] * np.random.default_rng(0).uniform(0.98, 1.02, (len(units), len(varied)))
    return units


def fleet(times: int) -> dict[str, Any]:
    return {"units": _varied_units("eld40", times), "demand_mw": 10_500 * times}


def fleet_with_losses(times: int) -> dict[str, Any]:
    import numpy as np

    b = np.kron(0.8 * np.eye(times) + 0.2 / times, np.loadtxt(DATA / "eld13" / "loss_b.csv", delimiter=","))
    return {
        "units": _varied_units("eld13", times),
        "loss_b": b,
        "loss_base_mva": 100,
        "demand_mw": 1800 * times,
    }


def day(times: int) -> dict[str, Any]:
    demand = _copies("ded10", "demand", 1)
    return {
        "units": _varied_units("ded10", times),
        "demand": demand.assign(demand_mw=times * demand.demand_mw),
    }


def market(times: int) -> dict[str, Any]:
    return {
        "units": _varied_units("bbded10", times),
        "bids": _copies("bbded10", "bids_lp1", times, "customer"),
    }


def network(times: int) -> dict[str, Any]:
    """Copies of ieee57_facts, with all devices, in a chain."""
    import pandas

    of_buses, of_branches = ("bus",), ("branch", "from_bus", "to_bus")
    numbered = dict.fromkeys(("buses", "generators", "shunts"), of_buses)
    numbered |= dict.fromkeys(("branches", "taps", "facts"), of_branches)
    case = {table: _copies("ieee57_facts", table, times, *columns) for table, columns in numbered.items()}
    case["buses"].loc[(case["buses"].type == 3) & (case["buses"].bus > 1000), "type"] = 2
    ties = case["branches"].iloc[[0] * (times - 1)].copy()
    for column, first in (("branch", 999), ("from_bus", 8), ("to_bus", 1001)):
        ties[column] = range(first, first + 1000 * (times - 1), 1000)
    settings = json.loads((DATA / "ieee57_facts" / "case.json").read_text())
    return case | {"branches": pandas.concat([case["branches"], ties]), "base_mva": settings["base_mva"]}


def feeder(hundreds: int) -> dict[str, Any]:
    """Feeders of 100 buses from one source, with five ties to each feeder's neighbour. Loads are uneven."""
    import numpy as np

    buses = 100 * hundreds
    rng = np.random.default_rng(0)
    ends = [
        (0 if bus % 100 == 1 else bus - rng.integers(1, 1 + min(3, (bus - 1) % 100)), bus)
        for bus in range(1, buses)
    ]
    for start in rng.choice(np.arange(1, buses), buses // 20, replace=False):
        ends.append((start, 1 + (start + rng.integers(60, 90)) % (buses - 1)))
    p_kw = rng.uniform(0, 40, buses) * np.repeat(rng.uniform(0.3, 1.5, buses // 100), 100)
    r_ohm = rng.uniform(0.02, 0.15, len(ends))
    from_bus, to_bus = np.array(ends).T
    return {
        "buses": {"bus": range(buses), "p_kw": p_kw, "q_kvar": 0.4 * p_kw},
        "branches": {
            "branch": range(len(ends)),
            "from_bus": from_bus,
            "to_bus": to_bus,
            "r_ohm": r_ohm,
            "x_ohm": 0.8 * r_ohm,
            "closed": np.arange(len(ends)) < buses - 1,
        },
        "base_kv": 12.66,
        "source_buses": [0],
    }


SCALED: dict[str, tuple[str, Callable[[int], dict[str, Any]], int, str]] = {
    "eld": ("eld", fleet, 40, "units"),
    "eld with losses": ("eld", fleet_with_losses, 13, "units"),
    "eld over a day": ("eld", day, 10, "units"),
    "bbded": ("bbded", market, 10, "units"),
    "opf": ("opf", network, 57, "buses"),
    "dg": ("dg", feeder, 100, "buses"),
    "reconfig": ("reconfig", feeder, 100, "buses"),
}
"""The problem, the case for a factor, and its usual size."""
