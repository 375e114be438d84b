"""Prasad and Mukherjee (2016): the experiments that its abstract names."""

from sosopt.studies.reproduce.papers.paper import Experiment, Paper, sos

PAPER = Paper(
    title="Prasad and Mukherjee (2016): optimal power flow with TCSC and TCPS",
    problem="opf",
    settings="Only the paper's opening pages, with its device equations, were available. The data, the "
    "devices' sites and ranges, and the settings are ours, so no figure can be compared with the paper's.",
    experiments=[
        Experiment(
            f"{buses} buses, {objective}",
            f"ieee{buses}_facts",
            {"objective": objective},
            [sos(50, 200, 10)],
            None,
        )
        for buses in (30, 57)
        for objective in ("cost", "loss", "emission", "combined")
    ],
)
