import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from feeders import bundled_tables, radial_scores, random_feeder, random_limits

import sosopt

BEST = [7, 9, 14, 32, 37]


@pytest.mark.parametrize(
    "text",
    [
        "7,9,14,32,37",
        "7\n9\n14\n32\n37",
        "open\n7\n9\n14\n32\n37",
        "branch\n7\n9\n14\n32\n37",
        "Open switches: s7, s9, s14, s32 and s37",
        "open,7,9,14,32,37",
        "Tie switches\n7 9 14 32 37",
        "7-9-14-32-37",
        "Switches 7-9-14-32-37",
        "id,open\n1,7\n2,9\n3,14\n4,32\n5,37",
        "7-8, 10-9, 14-15, 32-33, 25-29",
        "from_bus,to_bus\n7,8\n9,10\n14,15\n32,33\n25,29",
        'Method,Open switches,Loss (kW)\nSOS,"7, 9, 14, 32, 37",139.55',
        "branch,status\n7,open\n9,open\n14,open\n32,open\n37,open",
        "branch,closed\n" + "\n".join(f"{branch},{int(branch not in BEST)}" for branch in range(1, 38)),
        "branch,open\n" + "\n".join(f"{branch},{branch in BEST}" for branch in range(1, 38)),
    ],
)
def test_switches_as_they_may_be_typed(tmp_path, text):
    (tmp_path / "open.csv").write_text(text + "\n")
    audit = sosopt.check("reconfig", "feeder33", tmp_path / "open.csv")
    assert (audit.feasible, audit.solution["open"], audit.not_checked) == (True, BEST, [])
    assert audit.objective == pytest.approx(139.5513, abs=1e-4)


def test_a_table_of_changes_leaves_the_rest_as_the_case_has_it():
    audit = sosopt.check("reconfig", "feeder33", {"branch": [7, 33], "status": ["open", "closed"]})
    assert audit.solution["open"] == [7, 34, 35, 36, 37]
    assert "taken from the case" in audit.not_checked[0]


@pytest.mark.parametrize("saved", ["mine.json", "mine.csv"])
def test_what_solve_saves_passes(cli, saved):
    solved = cli(f"solve reconfig feeder33 --dg 14:779.8 --method ipopt --output {saved} --json")
    finished = cli(f"check reconfig feeder33 {saved} --dg 14:779.8 --json")
    assert finished.exit_code == 0
    assert json.loads(finished.stdout)["objective"] == pytest.approx(json.loads(solved.stdout)["objective"])


@pytest.mark.parametrize(
    ("opened", "options", "text"),
    [
        ([33, 35, 36, 37], {}, "a loop is closed by branches 9, 10, 11, 12, 13, 14, 34"),
        ([17, 33, 34, 35, 36, 37], {}, "island: no source reaches bus 18"),
        ([33, 34, 35, 36, 37], {"vmin": 0.9135}, "bus 18 is at 0.91309"),
        ([2, 3, 6, 8, 9], {}, "the voltage collapses"),
    ],
)
def test_what_is_broken_is_named(opened, options, text):
    audit = sosopt.check("reconfig", "feeder33", {"open": opened}, **options)
    assert [text in found for found in audit.violations] == [True]
    assert sosopt.check("reconfig", "feeder33", opened, tolerance=5, **options).feasible == bool(options)


def test_ratings_and_missing_switches():
    case = bundled_tables("feeder33")
    branches = case["branches"]
    case["branches"] = branches.assign(
        switchable=(branches.branch != 7).astype(int), imax_a=np.where(branches.branch == 1, 200, np.nan)
    )
    stuck, overloaded = sosopt.check("reconfig", case, BEST).violations
    assert stuck == "branch 7 is open, and has no switch"
    assert overloaded.startswith("branch 1 carries 207.1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("7,9,14,32,99", "no branch '99'"),
        ("7,7,14,32,37", "stands twice"),
        ("branch,status\n7,ajar", "neither open nor closed"),
        ("closed\n1\n2\n3", "list all branches that are open"),
        ("nothing to see", "names no branch"),
    ],
)
def test_bad_lists_are_bad_input(cli, text, message):
    Path("open.csv").write_text(text + "\n")
    finished = cli("check reconfig feeder33 open.csv")
    assert (finished.exit_code, message in finished.stderr) == (2, True)


@pytest.mark.parametrize("seed", range(8))
def test_every_state_is_judged_as_brute_force_judges_it(seed):
    rng = np.random.default_rng(seed)
    case, limits = random_feeder(rng, buses=6, ties=2, generation=seed % 2), random_limits(rng)
    scores = radial_scores(case, **limits)
    for opened in itertools.combinations(case["branches"]["branch"], 2):
        states = {"branch": case["branches"]["branch"]}
        states["closed"] = [label not in opened for label in states["branch"]]
        audit = sosopt.check("reconfig", case, states, **limits)
        assert audit.feasible == (opened in scores)
        assert not audit.feasible or audit.objective == pytest.approx(scores[opened], abs=1e-6)
