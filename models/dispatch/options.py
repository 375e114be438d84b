"""The options of every problem that reads a fleet."""

from __future__ import annotations

from sosopt.models.problem import Option

FLEET = (
    Option("no_loss", bool, "Ignore the case's transmission losses."),
    Option(
        "loss_base_mva", float, "Of the B matrix: usually 100 if it is per unit, and 1 if in 1/MW.", "MVA"
    ),
    Option("quadratic", str, "Of cost columns called a, b, c, the one that multiplies P squared.", "a|c"),
    Option("period_minutes", float, "Length of a period, where the names tell none. Default: 60.", "MIN"),
)
