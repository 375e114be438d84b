"""The result of a power flow."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from sosopt.models.formats.tables import Label


@dataclass(frozen=True, kw_only=True)
class PowerFlow:
    """The voltages, currents and loss of one radial state.

    `status` is "solved", or "collapsed" if the feeder cannot carry its load. Then all numbers are None.
    Voltages follow `bus`. Currents, and the power that enters a branch at its from_bus, follow `branch`.
    """

    status: str
    loss_kw: float | None = None
    vmin_pu: float | None = None
    bus: list[Label] = field(repr=False)
    vm_pu: list[float] | None = field(default=None, repr=False)
    va_deg: list[float] | None = field(default=None, repr=False)
    branch: list[Label] = field(repr=False)
    p_kw: list[float] | None = field(default=None, repr=False)
    q_kvar: list[float] | None = field(default=None, repr=False)
    current_a: list[float] | None = field(default=None, repr=False)
    assumptions: dict[str, Any] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
