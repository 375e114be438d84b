"""The values of the options that dispatch problems share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sosopt.models.assumptions import Assumed, Assumptions

if TYPE_CHECKING:
    from sosopt.models.dispatch.losses import Losses


def assumed_losses(losses: Losses | None, stated: Mapping[str, Any]) -> Assumptions:
    """Return what a result says about its losses: whether they count, and on which base."""
    if losses is None:
        return {"loss_base_mva": Assumed(None)}
    base_mva = stated["loss_base_mva"]
    return {
        "no_loss": Assumed(False, "transmission losses included"),
        "loss_base_mva": Assumed(base_mva, f"loss coefficients on a base of {base_mva:,.10g} MVA"),
    }
