import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas
import pytest

import sosopt
from sosopt.solvers.numerics.fronts import best_compromise, efficient, fuzzy_memberships
from sosopt.subjects import CaseSubject

ONE_UNIT = {"units": 1, "max_kw": 3700, "vmin": 0.9, "max_evaluations": 200, "time_limit": 300}


def values_of(front):
    return np.array([list(point["values"].values()) for point in front.points])


@pytest.mark.parametrize("seed", range(20))
def test_only_dominated_and_repeated_points_are_dropped(seed):
    points = [tuple(pair) for pair in np.random.default_rng(seed).integers(1, 9, (12, 2)).tolist()]
    undominated = {
        one
        for one in points
        if not any(other != one and other[0] <= one[0] and other[1] <= one[1] for other in points)
    }
    assert [points[place] for place in efficient(points)] == sorted(undominated)


def test_memberships_are_shares_of_the_scaled_distances_from_the_worst():
    assert fuzzy_memberships([(0, 10), (1, 2), (4, 0)]) == pytest.approx(np.array([1, 1.55, 1]) / 3.55)


def test_the_front_ends_at_the_two_optima():
    front = sosopt.pareto("dg", "feeder33_kashem", objectives="loss,deviation", points=5, time_limit=300)
    values = values_of(front)
    assert (values[0, 0], values[-1, 1]) == pytest.approx((72.7869, 0.00065704), rel=1e-4)
    assert (np.sign(np.diff(values, axis=0)) == [1, -1]).all()
    assert [point["status"] for point in front.points] == ["optimal"] * 5
    assert 0 < front.compromise < 4
    for point in front.points:
        flow = sosopt.power_flow("feeder33_kashem", dg=point["solution"]["dg"])
        recomputed = flow.loss_kw, sum((vm_pu - 1) ** 2 for vm_pu in flow.vm_pu)
        assert tuple(point["values"].values()) == pytest.approx(recomputed)


def test_caps_find_the_hollow_of_a_front_that_weights_pass_over():
    def has_hollow(front):
        steps = np.diff(values_of(front), axis=0)
        return (np.diff(steps[:, 1] / steps[:, 0]) < 0).any()

    assert has_hollow(sosopt.pareto("dg", "feeder33", points=21, **ONE_UNIT))
    assert not has_hollow(sosopt.pareto("dg", "feeder33", points=21, sweep="weights", **ONE_UNIT))


def test_of_two_ends_the_compromise_gives_up_less():
    assert best_compromise([(100.0, 2.0), (101.0, 1.0)]) == 1
    assert best_compromise([(1.0, 101.0), (2.0, 100.0)]) == 0
    assert best_compromise([(1.0, 101.0), (1.4, 100.4), (2.0, 100.0)]) == 1


def test_ctrl_c_keeps_the_points_so_far(monkeypatch):
    solve, calls = CaseSubject.solve, []

    def interrupted_at_the_third(*arguments):
        calls.append(solve(*arguments))
        return dataclasses.replace(calls[-1], stop_reason="interrupted") if len(calls) == 3 else calls[-1]

    monkeypatch.setattr(CaseSubject, "solve", interrupted_at_the_third)
    front = sosopt.pareto("dg", "feeder33", workers=1, **ONE_UNIT)
    assert (len(front.points), front.message) == (2, "Interrupted after 2 of 4 runs.")


def test_the_command_prints_saves_and_draws(cli):
    line = "pareto dg feeder33 --objectives stability,loss --points 4 --units 1 --vmin 0.9 --max-kw 3700"
    assert "compromise" in cli(f"{line} --output front.csv --plot front.svg").stdout
    printed, table = json.loads(cli(f"{line} --json").stdout), pandas.read_csv("front.csv")
    assert table.loss.tolist() == pytest.approx([point["values"]["loss"] for point in printed["points"]])
    assert table.compromise.argmax() == printed["compromise"]
    assert Path("front.svg").read_text().count("<path") > 4


def test_an_impossible_case_has_no_front(cli):
    finished = cli("pareto dg feeder33 --units 1 --max-kw 10")
    assert finished.exit_code == 1
    assert "No sites and sizes keep all the limits" in finished.stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("reconfig feeder33", "has one objective"),
        ("dg feeder33 --objectives loss,loss", "two different"),
        ("dg feeder33 --points 1", "at least 2"),
        ("dg feeder33 --sweep grid", "not one of epsilon, weights"),
    ],
)
def test_bad_input(cli, line, message):
    finished = cli(f"pareto {line}")
    assert finished.exit_code == 2
    assert message in finished.stderr
