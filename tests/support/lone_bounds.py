"""Runs the proof of a placement with no point to prune by, or for its bound to be clipped to."""

import sosopt
from sosopt.models.feeder.generators.proof.prover import PlacementProver
from sosopt.models.feeder.generators.proof.relaxation import ConeRelaxation
from sosopt.models.feeder.generators.task import PlacementTask


def bound_alone(case, monkeypatch, **options):
    monkeypatch.setattr(ConeRelaxation, "_offer", lambda *_: None)
    monkeypatch.setattr(PlacementProver, "_try_every_set", lambda *_: None)
    monkeypatch.setattr(PlacementTask, "solve_locally", lambda *_: None)
    return sosopt.solve("dg", case, method="exact", **options)
