"""The values of the options that a case of optimal power flow was read with."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from sosopt.models.assumptions import Assumed, Assumptions, assumed_objective, without_noise
from sosopt.models.formats.tables import as_label
from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.network import KINDS, TCPS, TCSC, only
from sosopt.solvers.settings import listed


def assumptions(case: OpfCase, stated: Mapping[str, Any]) -> Assumptions:
    """Return the case's options. Those of new devices are listed only if the user asked for some."""
    controls, model = case.network.controls, "booster" if case.is_booster else "shifter"
    has_own_facts = ((controls.kind >= TCSC) & ~controls.is_candidate).any()
    penalty = None
    if "combined" in {*case.objective, *case.at_most}:
        penalty = f"{case.price_penalty:,.10g} $/t of emission"
    assumed = {
        **assumed_objective(case.objective, case.at_most),
        "price_penalty": Assumed(case.price_penalty, penalty),
        "no_facts": Assumed(stated["no_facts"], "the case's TCSC and TCPS in use" if has_own_facts else None),
        "tcps_model": Assumed(model, f"each TCPS as a {model}" if TCPS in controls.kind else None),
        "place": Assumed(None, "no new TCSC or TCPS"),
    }
    return assumed if stated["place"] is None else assumed | _new_devices(case, stated["candidates"])


def _new_devices(case: OpfCase, candidates: Any) -> Assumptions:
    """Return the options `place`, `candidates`, `tcsc_share` and `tcps_deg`, as far as they apply."""
    assumed = {"place": Assumed({KINDS[kind]: count for kind, count in case.new_devices.items()})}
    if candidates is not None:
        assumed["candidates"] = Assumed([as_label(label) for label in listed("candidates", candidates)])
    controls = case.network.controls
    for kind in case.new_devices:
        new = only(controls, controls.is_candidate & (controls.kind == kind))
        if kind == TCSC:
            share = without_noise(new.high[0] / case.network.branches.x[new.place[0]])
            assumed["tcsc_share"] = Assumed(
                share, f"a new TCSC that cancels at most {share:g} of a reactance"
            )
        else:
            shift_deg = without_noise(math.degrees(new.high[0]))
            assumed["tcps_deg"] = Assumed(shift_deg, f"a new TCPS that shifts at most {shift_deg:g} degrees")
    return assumed
