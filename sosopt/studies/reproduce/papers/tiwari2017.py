"""Tiwari, Pandit and Dubey (2017): Tables 1, 2 and 8."""

from sosopt.studies.reproduce.papers.paper import Experiment, Paper, sos

_TRIALS, _HOURS = 20, 12
_INFERRED = (
    "The paper prints no units. Ours are inferred from its hourly costs, and its unit 1 stays far below "
    "its limit in the first hours for no stated reason."
)
_FITTED = (
    "The paper prints no loss matrix. Ours is fitted to its twelve losses, so the row is only indicative."
)
_PRINTED = {
    "lp1": ("476238.265", "473294.783"),
    "lp2": ("345212.484", "343607.187"),
    "lp3": ("396005.214", "393570.878"),
    "lp4": ("365960.860", "364237.936"),
}
_SWEEP = {10: "12534.2095", 20: "12605.3367", 30: "12626.7618", 40: "12638.3887", 50: "12643.7672"}
_FIRST_HOUR = {
    "period": [1] * 6,
    "customer": [1, 2, 3, 4, 5, 6],
    "c1": [20, 19, 17, 16, 15, 12],
    "c2": [0.1, 0.099, 0.097, 0.094, 0.093, 0.09],
    "dmin": [0] * 6,
    "dmax": [300, 180, 130, 200, 116, 110],
}
_DAY = [sos(50, 100 * _HOURS, _TRIALS)]

PAPER = Paper(
    title="Tiwari, Pandit and Dubey (2017): bid-based dynamic dispatch",
    problem="bbded",
    settings="The paper runs 50 organisms for 100 iterations, and shows them for single hours. Here all "
    "twelve hours are searched together, for twelve times as long. The number of trials is ours.",
    experiments=[
        *(
            Experiment(f"{bids}, lossless", "bbded10", {"bids": bids}, _DAY, printed, _INFERRED)
            for bids, (printed, _) in _PRINTED.items()
        ),
        *(
            Experiment(f"{bids}, losses", "bbded10_losses", {"bids": bids}, _DAY, printed, _FITTED)
            for bids, (_, printed) in _PRINTED.items()
        ),
        Experiment(
            "lp1, first hour",
            "bbded10",
            {"bids": _FIRST_HOUR},
            [sos(population, 100, _TRIALS, mean) for population, mean in _SWEEP.items()],
            "12648.2611",
            "The paper's own Table 3 has 12,930.628 for the same hour.",
        ),
    ],
    remark="The printed schedules of lp1 break the ramp limits, which all runs here keep.",
)
