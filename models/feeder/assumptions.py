"""The values of the options that feeder problems share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sosopt.models.assumptions import Assumed, Assumptions, without_noise
from sosopt.models.feeder.network import Limits


def assumed_operation(limits: Limits, stated: Mapping[str, Any]) -> Assumptions:
    return {
        "dg": Assumed(stated["dg"], "no fixed generation beyond the case's"),
        "vmin": Assumed(without_noise(limits.vmin_pu), f"voltages of at least {limits.vmin_pu:.10g} pu"),
        "vmax": Assumed(without_noise(limits.vmax_pu), f"voltages of at most {limits.vmax_pu:.10g} pu"),
        "soft_limits": Assumed(limits.soft, "limits that may not be broken"),
    }
