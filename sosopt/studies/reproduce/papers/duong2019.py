"""Duong and Nguyen (2019): Tables I to VIII."""

from __future__ import annotations

import math

from sosopt.api.power_flow import power_flow
from sosopt.studies.reproduce.papers.paper import Experiment, Paper, Recomputation, Search, bundled

_FITNESS = {"vmin": 0.95, "vmax": 1.0, "soft_limits": True}
_OTHER_TABLE = "The paper's 69-bus data were not identified, and give losses up to 0.05 % lower."
_CASES = {
    "33 buses": ("feeder33_alt", []),
    "33 buses, P units": ("feeder33_alt", ["14:779.8", "24:1125.1", "30:1349.6"]),
    "33 buses, PQ units": ("feeder33_alt", ["12:531.4:314.7", "16:503:148.5", "30:1040.3:999.6"]),
    "69 buses": ("feeder69", []),
    "69 buses, P units": ("feeder69", ["11:602.2", "18:380.4", "61:2000"]),
    "69 buses, PQ units": ("feeder69", ["68:87.1:209.6", "61:1415.5:1013.1", "27:564.3:385.6"]),
}


def _experiment(title: str, best: str, of_sos: tuple[str, float], of_pso: tuple[str, float]) -> Experiment:
    """Return an experiment. `of_sos` and `of_pso` are each method's printed mean and share of successes."""
    case, dg = _CASES[title]
    searches = [Search(10, 2000, 50, *of_sos), Search(40, 2000, 50, *of_pso, method="pso")]
    return Experiment(
        title, case, _FITNESS | {"dg": dg}, searches, best, _OTHER_TABLE if "69" in title else None
    )


def _initial_loss(title: str, printed: str, reason: str | None = None) -> Recomputation:
    """Return the recomputation of a case's loss before any switch is changed."""
    case, dg = _CASES[title]
    return Recomputation(
        f"{title}: initial loss (kW)",
        printed,
        lambda: power_flow(bundled(case), dg=dg).loss_kw or math.nan,
        reason,
    )


PAPER = Paper(
    title="Duong and Nguyen (2019): reconfiguration with distributed generation",
    problem="reconfig",
    settings="The paper gives no formula for its fitness. The loss in kW, plus 1000 for each pu by which the "
    "voltages leave 0.95 to 1, reproduces its values.",
    experiments=[
        _experiment("33 buses", "148.7392", ("150.2977", 0.76), ("161.4816", 0.10)),
        _experiment("33 buses, P units", "61.4474", ("61.503", 0.56), ("62.007", 0.06)),
        _experiment("33 buses, PQ units", "18.8366", ("18.9885", 0.64), ("19.5861", 0.04)),
        _experiment("69 buses", "99.1169", ("100.7601", 0.46), ("110.2838", 0.24)),
        _experiment("69 buses, P units", "41.1317", ("41.4486", 0.42), ("43.0842", 0.04)),
        _experiment("69 buses, PQ units", "7.6707", ("7.7247", 0.36), ("7.9065", 0.14)),
    ],
    recomputations=[
        _initial_loss("33 buses", "202.6863"),
        _initial_loss("33 buses, P units", "74.2576"),
        _initial_loss("33 buses, PQ units", "26.0931"),
        _initial_loss("69 buses", "224.8871", _OTHER_TABLE),
        _initial_loss("69 buses, P units", "72.4343", _OTHER_TABLE),
        _initial_loss(
            "69 buses, PQ units", "15.77", "The other data of the 69-bus feeder explain too little of this."
        ),
    ],
    remark="Without generation no state of either feeder meets 0.95 pu. On 33 buses the best fitness "
    "therefore has 0.43 kW more than the least loss.",
)
