"""Reads a user's changes back from a placement model, as far as a case can express them.

This may miss a change, since solvers/general/edited.py compares the outcome with the user's model.
"""

from __future__ import annotations

import dataclasses
from typing import Any

from sosopt.models.feeder.edits import edited_network
from sosopt.models.feeder.generators.case import PlacementCase


def edited_case(case: PlacementCase, model: Any) -> PlacementCase | None:
    from sosopt.models.feeder.generators.formulation import unit_blocks

    try:
        network = edited_network(case.feeder, case.limits, model)
        candidates = tuple(
            place
            for place, bus in enumerate(case.feeder.buses)
            if bus.source_pu is None
            and any(
                not (sited := block.sited[bus.label]).fixed or sited.value for block in unit_blocks(model)
            )
        )
    except (AttributeError, KeyError):
        return None  # a component is gone
    if network is None or len(candidates) < case.units:
        return None
    return dataclasses.replace(case, feeder=network[0], limits=network[1], candidates=candidates)
