"""Reads a user's changes back from a reconfiguration model, as far as a case can express them.

This may miss a change, since solvers/general/edited.py compares the outcome with the user's model.
"""

from __future__ import annotations

import dataclasses
from typing import Any

from sosopt.models.feeder.edits import edited_network
from sosopt.models.feeder.network import Branch
from sosopt.models.feeder.switches.case import ReconfigCase, loops_without_switch
from sosopt.models.feeder.topology import cut_off_for_good


def edited_case(case: ReconfigCase, model: Any) -> ReconfigCase | None:
    try:
        branches = tuple(_switched(branch, model.closed[branch.label]) for branch in case.feeder.branches)
    except (AttributeError, KeyError, TypeError):
        return None  # a component is gone
    network = edited_network(dataclasses.replace(case.feeder, branches=branches), case.limits, model)
    if network is None or cut_off_for_good(network[0]) or loops_without_switch(network[0]):
        return None
    return dataclasses.replace(case, feeder=network[0], limits=network[1])


def _switched(branch: Branch, switch: Any) -> Branch:
    return branch._replace(
        switchable=not switch.fixed, closed=switch.value > 0.5 if switch.fixed else branch.closed
    )
