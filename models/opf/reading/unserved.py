"""The load at buses that no source reaches. It is no part of the problem, so every answer must state it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from sosopt.models.formats.tables import CaseTables, Label, Row, as_label, named
from sosopt.models.formats.tables.faults import warn

CUT_OFF_LOAD = "cut_off_load_mw"
"""The setting that holds, by bus, the load that a converted network's isolated buses do not show."""


def unserved_load_mw(case: CaseTables, isolated: Sequence[Row]) -> dict[Label, float]:
    """Return the load of each isolated bus that has any, and warn of it."""
    noted = case.settings.get(CUT_OFF_LOAD)
    pairs = noted.items() if isinstance(noted, dict) else ()
    noted_mw = {as_label(bus): mw for bus, mw in pairs if isinstance(mw, float) and mw < math.inf}
    load_mw = {(bus := row.label("bus")): row.number("pd") or noted_mw.get(bus, 0.0) for row in isolated}
    load_mw = {bus: mw for bus, mw in load_mw.items() if mw > 0}
    if load_mw and unserved_text(load_mw) not in case.remarks:
        warn(unserved_text(load_mw))
    return load_mw


def unserved_text(load_mw: Mapping[Label, float]) -> str:
    """Return the sentence that says how much load is cut off, and where."""
    return (
        f"{math.fsum(load_mw.values()):,.6g} MW of load at {named('bus', list(load_mw))} is cut off and goes "
        "unserved; the objective does not include it."
    )
