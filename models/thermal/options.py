"""The options of every problem that reads a fleet."""

from __future__ import annotations

from sosopt.models.problem import Option

FLEET = (Option("no_loss", bool, "Ignore the case's transmission losses."),)
