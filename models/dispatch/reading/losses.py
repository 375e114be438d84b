"""Reads and checks the loss coefficients."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from sosopt.models.dispatch.losses import Losses
from sosopt.models.formats.tables import CaseTables, Faults, Label, Table, read_setting
from sosopt.models.formats.tables.matrices import read_square, read_vector, titles_of
from sosopt.solvers.settings import checked_number

_LEAST_BASE_MVA = 1e-6
_PER_MW = re.compile(r"(1\s*/|per)\s*mw\b|\bmw\s*\^?[-\u2212]1\b")
_PER_UNIT = re.compile(r"\bp\.?u\b|\bper.unit\b")
_BASE = re.compile(r"(?<![\d.,])(\d{1,9})\s*mva\b")


def read_losses(
    case: CaseTables, units: Sequence[Label], given_base_mva: Any, faults: Faults
) -> Losses | None:
    """Return the case's loss coefficients, or None if it has none or there is a fault.

    Without units, as after a fault in their table, only the settings are checked.
    """
    if given_base_mva is None:
        base_mva = read_setting(case, "loss_base_mva", faults)
    else:
        base_mva = checked_number("loss_base_mva", given_base_mva, least=_LEAST_BASE_MVA)
    b00 = read_setting(case, "b00", faults) or 0.0
    if "loss_b" not in case.tables:
        if "loss_b0" in case.tables or b00 or given_base_mva:
            given = f"{case.settings_source}, b00" if b00 else "loss_base_mva"
            given = case.tables["loss_b0"].source if "loss_b0" in case.tables else given
            faults.add(f"{given}: needs the matrix loss_b.csv in the case")
        return None
    table = case.tables["loss_b"]
    if base_mva is None or base_mva < _LEAST_BASE_MVA:
        faults.add(
            f"{case.settings_source}, loss_base_mva: {table.source} needs a positive base, in this "
            "setting or as --loss-base-mva: usually 100 for coefficients per unit, and 1 for those in 1/MW"
        )
    elif not faults:
        _refuse_other_base_in_title(table, base_mva, faults)
    if not units:
        return None
    b = read_square(table, units, faults)
    b0 = (
        read_vector(case.tables["loss_b0"], units, faults) if "loss_b0" in case.tables else [0.0] * len(units)
    )
    return None if faults or not base_mva else Losses.from_per_unit(np.array(b), np.array(b0), b00, base_mva)


def _refuse_other_base_in_title(table: Table, base_mva: float, faults: Faults) -> None:
    """Record a fault if the matrix's title states a base or a unit that contradicts `base_mva`."""
    for number, cells in titles_of(table):
        title = unicodedata.normalize("NFKC", " ".join(cells)[:500]).lower()
        if stated := _BASE.search(title):
            agrees = float(stated[1]) == base_mva
        else:
            agrees = not (_PER_UNIT if base_mva == 1 else _PER_MW).search(title)
        if not agrees:
            faults.add(
                f"{table.source}, row {number}: the title does not agree with loss_base_mva, {base_mva:g}; "
                "that is 1 for coefficients in 1/MW, and their base for coefficients per unit"
            )
