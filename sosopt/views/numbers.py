"""Bounds, gaps and shares as text."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from sosopt.models.problem import number_text


def bound_text(bound: float, sense: str | None) -> str:
    """Format a bound, rounded away from the objective so that the printed number is a bound too."""
    return number_text(bound, math.floor if sense == "minimize" else math.ceil)


def gap_text(gap: float) -> str:
    """Format a relative gap in per cent, or as a plain number such as 3.0e-08 if it is below 1e-5."""
    return f"{100 * gap:.3g} %" if gap >= 1e-5 else f"{gap:.1e}"


def share_text(share: float | None) -> str:
    """Format a fraction in per cent, and None as a dash."""
    return "-" if share is None else f"{100 * share:.3g} %"


def optional_text(value: Any, form: Callable[[Any], str] = number_text) -> str:
    """Format a value with `form`, and None as a dash."""
    return "-" if value is None else form(value)
