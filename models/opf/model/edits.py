"""Reads the bounds that a user changed on a model back into its case.

A change may be missed without harm, since solvers/general/edited.py compares the outcome with the user's
model.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.solvers.algebra.components import limits_of
from sosopt.solvers.numerics.arrays import Floats, ends_of


def edited_case(case: OpfCase, model: Any) -> OpfCase | None:
    """Return the case with the model's bounds on voltages, outputs and settings.

    Returns None if a component is gone, or if the bounds are such as no case may have.
    """
    network, controls = case.network, case.network.controls

    def ends(names: list[tuple[str, Any]]) -> tuple[Floats, Floats]:
        return ends_of(limits_of(model.component(name)[label]) for name, label in names)

    try:
        vmin, vmax = ends([("vm", bus) for bus in network.bus_labels])
        (pmin, pmax), (qmin, qmax) = (
            ends([(name, label) for label in network.generator_labels]) for name in ("pg", "qg")
        )
        low, high = ends(network.control_names)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None  # a component is gone
    # Wider ranges of devices have not been checked, and steps and sites have their ranges in rows too.
    keeps_range = (controls.step > 0) | controls.is_candidate | (low < controls.low) | (high > controls.high)
    is_sane = all(
        np.all(one <= other)
        for one, other in ((0.0, vmin), (vmin, vmax), (vmax, 2.0), (pmin, pmax), (qmin, qmax), (low, high))
    )
    if not is_sane or np.any(vmax == 0) or np.any(np.isinf(pmax - pmin) & (network.curves.valve_amp > 0)):
        return None
    edited = dataclasses.replace(
        network,
        buses=network.buses._replace(vmin=vmin, vmax=vmax),
        generators=network.generators._replace(pmin=pmin, pmax=pmax, qmin=qmin, qmax=qmax),
        controls=controls._replace(
            low=np.where(keeps_range, controls.low, low), high=np.where(keeps_range, controls.high, high)
        ),
    )
    return dataclasses.replace(case, network=edited)
