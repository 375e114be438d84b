"""Guvenc et al. (2018), Scientia Iranica: Tables 1 to 10, and the settings of Table A.1."""

from sosopt.studies.reproduce.papers.paper import Experiment, Paper, sos

_TRIALS = 40
_NOT_OPTIMAL = "The printed dispatch is feasible, but not optimal."
_HELD = {"demand": 2520, "no_loss": True, "fix": {11: 75, 12: 60}}

PAPER = Paper(
    title="Guvenc et al. (2018): economic dispatch with valve points",
    problem="eld",
    settings="The populations and iterations are those of the paper's Table A.1.",
    experiments=[
        Experiment("3 units", "eld3", {}, [sos(50, 100, _TRIALS, "3199.0113")], "3199.0113"),
        Experiment("5 units", "eld5", {}, [sos(50, 100, _TRIALS, "834.1310")], "834.1302"),
        Experiment("6 units", "eld6", {}, [sos(50, 200, _TRIALS, "925.4143")], "925.4137"),
        Experiment(
            "13 units, 1800 MW",
            "eld13",
            {},
            [sos(80, 300, _TRIALS, "18134.2977")],
            "18134.2805",
            _NOT_OPTIMAL,
        ),
        Experiment(
            "13 units, 2520 MW",
            "eld13",
            {"demand": 2520},
            [sos(80, 300, _TRIALS, "24515.2626")],
            "24515.2275",
            _NOT_OPTIMAL,
        ),
        Experiment("13 units, two held, lossless", "eld13", _HELD, [sos(100, 500, _TRIALS)], "24252.9363"),
        Experiment("40 units", "eld40", {}, [sos(100, 500, _TRIALS, "121413.2597")], "121412.5355"),
    ],
    remark="On 13 and 40 units, SOS as the paper states it falls far short of the printed means. "
    "No cause was found.",
)
