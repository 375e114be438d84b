import json

import pytest

import sosopt


def test_a_claim_beyond_the_bound_is_impossible(cli):
    finished = cli("check eld eld40 --claimed 121400")
    assert (finished.exit_code, "impossible" in finished.stdout) == (1, True)
    finished = cli("check eld eld40 --claimed 121412.5 --json")
    assert (finished.exit_code, "impossible" in finished.stdout) == (0, False)
    assert json.loads(finished.stdout)["bound"] == pytest.approx(121412.5355, abs=0.02)


@pytest.mark.parametrize(
    ("problem", "case", "claimed", "verdict"),
    [
        ("eld", "eld6poz", 15449.89, "possible"),  # 15449.8995, cut off
        ("eld", "eld6poz", "15449.890", "impossible"),
        ("eld", "eld6poz", "1.5e4", "possible"),
        ("eld", "eld6poz", 15443.08, "impossible"),
        ("bbded", "bbded10", 476238.265, "possible"),
        ("bbded", "bbded10", 493495, "possible"),  # 493494.63, rounded
        ("bbded", "bbded10", 493733.11, "impossible"),
        ("reconfig", "feeder33", 139.55, "possible"),
        ("reconfig", "feeder33", 139.5, "possible"),
        ("reconfig", "feeder33", 139.53, "impossible"),
        ("opf", "ieee30_facts", 700, "impossible"),
    ],
)
def test_claims_are_held_against_the_optimum(problem, case, claimed, verdict):
    audit = sosopt.check(problem, case, claimed=claimed)
    assert (audit.verdict, audit.passes, audit.feasible) == (verdict, verdict == "possible", None)


def test_a_weak_bound_excludes_nothing():
    audit = sosopt.check("eld", "ded5", claimed=42_900, time_limit=0.3)
    assert (audit.verdict, audit.passes) == ("not_excluded", True)
    assert "not excluded" in str(audit)
    assert "impossible" not in str(audit)


def test_a_case_without_a_solution_has_no_value():
    assert "no feasible solution" in sosopt.check("eld", "eld3", claimed=1e6, demand=5000).message


@pytest.mark.parametrize(
    ("claimed", "matches", "passes"), [(3200.69, True, True), (3200, False, False), (3300, False, True)]
)
def test_a_claim_is_compared_with_its_solution(claimed, matches, passes):
    units = {"unit": [1, 2], "pmin": 0, "pmax": 300, "c0": 0, "c1": [10, 11], "c2": 0}
    audit = sosopt.check(
        "eld", {"units": units, "demand_mw": 310}, [209.311, 100.689], claimed=f"{claimed:.2f}"
    )
    assert (audit.verdict, audit.matches_objective, audit.passes) == ("possible", matches, passes)
    assert ("differs from the recomputed" in audit.message) != matches


def test_the_bound_is_for_as_many_units_as_the_solution_has():
    audit = sosopt.check("dg", "feeder33", {"dg": [{"bus": 6, "p_kw": 2575}]}, claimed=90, max_kw=3000)
    assert (audit.verdict, audit.bound) == ("impossible", pytest.approx(103.9659, abs=0.02))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "nothing to check"),
        ({"claimed": "121,400"}, "no thousands separator"),
        ({"claimed": float("nan")}, "not a number"),
        ({"claimed": 1, "time_limit": 0}, "above 0"),
    ],
)
def test_bad_claims_are_bad_input(given, message):
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.check("eld", "eld3", **given)
