"""Chakraborty, Deb and Sharma (2023), Scientia Iranica: section 6."""

from __future__ import annotations

import math

from sosopt.studies.check.command import check
from sosopt.studies.contingency.command import contingency
from sosopt.studies.reproduce.papers.paper import Compromise, Experiment, Paper, Recomputation, bundled, sos

Units = dict[int, float]  # kW by bus

_SMALL, _LARGE = "feeder33_kashem", "feeder69"
_SEARCH, _SLOW_SEARCH = sos(50, 100, 20), sos(30, 50, 5)
_DEVIATION, _STABILITY = {"objective": "deviation"}, {"objective": "stability"}
_SOLAR = {"uncertain": "solar", "min_kw": 1500, "max_kw": 1500, "max_total_kw": 4500, "draws": 1000}
_OVER_LOAD = "The printed units exceed the load, which is their limit, by 1.6 kW."
_NOT_ITS_OWN = "The printed placement does not give the printed value."
_UNKNOWN_SOURCES = (
    "The paper does not say which units are wind and which solar. Three solar ones come nearest."
)
_BUS_50 = "No placement lowers 1/VSI at bus 50 that far."
_NO_CLASSES = "The paper shows its outages in figures only, and no reading that was tried gives its classes."


def _placement_value(
    title: str, case: str, units: Units, objective: str, printed: str, reason: str | None = None
) -> Recomputation:
    """Return the recomputation of an objective's value at a placement that the paper prints."""

    def compute() -> float:
        solution = {"dg": [{"bus": bus, "p_kw": p_kw} for bus, p_kw in units.items()]}
        return check("dg", bundled(case), {"solution": solution}, objective=objective).objective or math.nan

    return Recomputation(title, printed, compute, reason)


def _class_boundary(title: str, case: str, index: int, printed: str) -> Recomputation:
    """Return the recomputation of the VSI at which an outage class ends: 0 is emergency, 1 intermediate."""
    return Recomputation(
        title, printed, lambda: (contingency(bundled(case)).boundaries or [])[index], _NO_CLASSES
    )


_NO_UNITS: Units = {2: 0.0}
_BEST_33: Units = {12: 1500, 31: 1500, 25: 709.5}
_BEST_69: Units = {53: 1327.1, 14: 892.9, 61: 1500}
_COMPROMISE_69: Units = {58: 674.5, 15: 1500, 3: 599.2}
_TOO_LOW = "The printed compromise gives other values, and breaks the voltage limit."

PAPER = Paper(
    title="Chakraborty, Deb and Sharma (2023): placement of three units",
    problem="dg",
    settings="The paper states no population or iterations, so these are ours. It states 11 kV, but its "
    "values need 12.66 kV.",
    experiments=[
        Experiment("33 buses, deviation", _SMALL, _DEVIATION, [_SEARCH], "0.000656", _OVER_LOAD),
        Experiment("33 buses, 1/VSI", _SMALL, _STABILITY, [_SEARCH], "1.02918", _NOT_ITS_OWN),
        Experiment(
            "69 buses, deviation", _LARGE, _DEVIATION, [_SEARCH], None, "It is shown in a figure only."
        ),
        Experiment("69 buses, 1/VSI", _LARGE, _STABILITY, [_SEARCH], "1.00210", _NOT_ITS_OWN),
        Experiment(
            "33 buses, mean deviation",
            _SMALL,
            _DEVIATION | _SOLAR,
            [_SLOW_SEARCH],
            "0.0051",
            _UNKNOWN_SOURCES,
        ),
        Experiment(
            "33 buses, mean 1/VSI", _SMALL, _STABILITY | _SOLAR, [_SLOW_SEARCH], "1.1124", _UNKNOWN_SOURCES
        ),
        Experiment(
            "69 buses, mean deviation",
            _LARGE,
            _DEVIATION | _SOLAR,
            [_SLOW_SEARCH],
            "0.0017",
            _UNKNOWN_SOURCES,
        ),
        Experiment("69 buses, mean 1/VSI", _LARGE, _STABILITY | _SOLAR, [_SLOW_SEARCH], "1.0123", _BUS_50),
    ],
    compromises=[
        Compromise(
            "33 buses, compromise",
            _SMALL,
            {},
            _SEARCH,
            21,
            {"deviation": "0.000651", "stability": "1.0291"},
            _NOT_ITS_OWN,
        ),
        Compromise(
            "69 buses, compromise",
            _LARGE,
            {},
            _SEARCH,
            21,
            {"deviation": "0.00024", "stability": "1.02348"},
            _TOO_LOW,
        ),
        Compromise(
            "33 buses, compromise of means",
            _SMALL,
            _SOLAR,
            _SLOW_SEARCH,
            21,
            {"deviation": "0.0051", "stability": "1.0942"},
            _UNKNOWN_SOURCES,
            is_slow=True,
        ),
        Compromise(
            "69 buses, compromise of means",
            _LARGE,
            _SOLAR,
            _SLOW_SEARCH,
            21,
            {"deviation": "0.0016", "stability": "1.0045"},
            _BUS_50,
            is_slow=True,
        ),
    ],
    recomputations=[
        _placement_value("33 buses: initial deviation", _SMALL, _NO_UNITS, "deviation", "0.1338"),
        _placement_value("33 buses: initial 1/VSI", _SMALL, _NO_UNITS, "stability", "1.4988"),
        _placement_value("69 buses: initial deviation", _LARGE, _NO_UNITS, "deviation", "0.0993"),
        _placement_value("69 buses: initial 1/VSI", _LARGE, _NO_UNITS, "stability", "1.4635"),
        _placement_value(
            "33 buses: 1/VSI of its placement", _SMALL, _BEST_33, "stability", "1.02918", _NOT_ITS_OWN
        ),
        _placement_value(
            "69 buses: 1/VSI of its placement", _LARGE, _BEST_69, "stability", "1.00210", _NOT_ITS_OWN
        ),
        _placement_value(
            "69 buses: 1/VSI of its compromise", _LARGE, _COMPROMISE_69, "stability", "1.02348", _TOO_LOW
        ),
        _class_boundary("33 buses: end of the class emergency", _SMALL, 0, "0.6950"),
        _class_boundary("33 buses: end of the class intermediate", _SMALL, 1, "0.7185"),
        _class_boundary("69 buses: end of the class emergency", _LARGE, 0, "0.6930"),
        _class_boundary("69 buses: end of the class intermediate", _LARGE, 1, "0.7387"),
    ],
)
