"""What an infeasible case names, held to the closed form of one line that feeds one load."""

import math

import pandas
import pytest
from explanations import breach, enough, too_little
from scipy.optimize import brentq

import sosopt
from sosopt.models.opf.diagnosis import nearest_point as diagnosis
from sosopt.models.opf.search import subproblem
from sosopt.solvers.ledger import Ledger

R, X = 0.02, 0.1


def one_line(*, load=(80.0, 20.0), bus=None, line=None, unit=None):
    """The plant's bus may rise to 1.05 pu."""
    tables = {
        "buses": {"bus": ["plant", "town"], "type": [3, 1], "pd": [0, load[0]], "qd": [0, load[1]]}
        | {"vmin": 0.9, "vmax": 1.05}
        | (bus or {}),
        "branches": {"branch": ["link"], "from_bus": "plant", "to_bus": "town", "r": R, "x": X}
        | (line or {}),
        "generators": {"generator": ["hydro"], "bus": "plant", "pmin": 0, "pmax": 9000, "c1": 10}
        | {"qmin": -9000, "qmax": 9000}
        | (unit or {}),
    }
    return {name: pandas.DataFrame(table) for name, table in tables.items()} | {"base_mva": 100.0}


def by_hand(share=1.0, sending_pu=1.05, load=(80.0, 20.0)):
    """The power that enters the line in MVA, the town's voltage, and the angle across the line."""
    s, z = share * complex(*load) / 100, complex(R, X)
    half = sending_pu**2 / 2 - (z * s.conjugate()).real
    v_sq = half + math.sqrt(half**2 - abs(z * s) ** 2)
    sent = 100 * (s + z * abs(s) ** 2 / v_sq)
    turned = v_sq + z * s.conjugate()
    return sent, math.sqrt(v_sq), math.degrees(math.atan2(turned.imag, turned.real))


SENT, TOWN_PU, ANGLE = by_hand()


@pytest.mark.parametrize("method", ["hybrid", "exact"])
def test_a_rating_is_named_with_the_load_behind_it(method):
    result = sosopt.solve("opf", one_line(line={"rate_a": 55}), method=method)
    assert breach(result, "55 MVA rating of branch link") == pytest.approx(
        [abs(SENT) - 55, abs(SENT)], abs=0.05
    )
    assert 0.98 * (abs(SENT) - 55) < too_little(result) < abs(SENT) - 55
    most_mw = 80 * brentq(lambda share: abs(by_hand(share)[0]) - 55, 0, 1)
    assert most_mw - 0.02 < enough(result, "80 MW load at bus town") <= most_mw


@pytest.mark.parametrize(
    ("changes", "options", "limit", "needed"),
    [
        ({"unit": {"pmax": 80.5}}, {}, "80.5 MW upper P limit of generator hydro at bus plant", SENT.real),
        ({"unit": {"qmax": 15}}, {}, "15 Mvar upper Q limit of generator hydro at bus plant", SENT.imag),
        ({"line": {"angmin": -30, "angmax": 2}}, {}, "2 degrees upper angle limit of branch link", ANGLE),
        ({}, {"at_most": "loss=1"}, "1 MW cap on loss", SENT.real - 80),
        ({}, {"at_most": "cost=700"}, "700 $/h cap on cost", 10 * SENT.real),
        (
            {"line": {"rate_a": 55, "limits_current": 1}},
            {},
            "55 MVA current rating (at 1 pu) of branch link",
            abs(SENT) / 1.05,
        ),
    ],
)
def test_each_kind_of_limit_is_named_with_its_amount(changes, options, limit, needed):
    result = sosopt.solve("opf", one_line(**changes), **options)
    amount = needed - float(limit.split()[0])
    assert breach(result, limit) == pytest.approx([amount, needed], abs=0.006 * amount)
    assert 0.4 * amount < too_little(result) < amount


def test_two_voltage_limits_that_conflict_are_both_named():
    result = sosopt.solve("opf", one_line(bus={"vmin": [0.9, 1.03]}))
    needed_pu = brentq(lambda pu: by_hand(sending_pu=pu)[1] - 1.03, 1, 1.2)
    assert breach(result, "1.05 pu upper voltage limit of bus plant")[1] == pytest.approx(needed_pu, abs=1e-4)
    assert "Also at the limit: the 1.03 pu lower voltage limit of bus town" in result.message


def test_limits_that_are_broken_together_are_all_named():
    result = sosopt.solve("opf", one_line(line={"rate_a": 55}, unit={"qmax": 15}))
    assert breach(result, "55 MVA rating of branch link")[1] == pytest.approx(abs(SENT), abs=0.05)
    assert breach(result, "15 Mvar upper Q limit of generator hydro at bus plant")[1] == pytest.approx(
        SENT.imag, abs=0.05
    )
    assert "Changing them alone by 99 % as much is proved to be too little" in result.message


def test_a_load_beyond_collapse_is_named_with_what_can_be_served():
    load = (2000.0, 500.0)
    result = sosopt.solve("opf", one_line(load=load))
    most_mw = 2000 * brentq(lambda share: by_hand(share, load=load)[1] - 0.9, 0, 0.15)
    assert most_mw - 1 < enough(result, "2,000 MW load at bus town") <= most_mw
    assert too_little(result) < 2000 - most_mw


def test_a_surplus_that_the_relaxation_can_burn_is_named_without_a_verdict():
    result = sosopt.solve("opf", one_line(unit={"pmin": 85}))
    assert result.status == "no_solution"
    assert result.message.startswith("It is not proved that there is no solution.")
    assert "the 85 MW lower P limit of generator hydro" in result.message


def test_a_shortfall_of_generation_names_the_generators():
    result = sosopt.solve("opf", one_line(unit={"pmax": 60}))
    assert "limit of generator hydro. At least 20 MW is lacking." in result.message


def test_the_verdict_stands_if_no_nearest_point_is_found(monkeypatch):
    monkeypatch.setattr(diagnosis.ElasticProgram, "solve", lambda *_: None)
    result = sosopt.solve("opf", one_line(line={"rate_a": 55}))
    assert (result.status, result.message.split(". ")[1]) == (
        "infeasible",
        "The limits that conflict were not found.",
    )


def test_the_verdict_stands_if_the_solve_is_stopped_during_the_explanation(monkeypatch):
    def stop_at_the_verdict(ledger, step):
        if ledger.bound == math.inf:
            ledger.clock.interrupt()

    monkeypatch.setattr(Ledger, "report", stop_at_the_verdict)
    result = sosopt.solve("opf", one_line(line={"rate_a": 55}))
    assert result.status == "infeasible"
    assert result.message.endswith("The solve ended before the limits that conflict were found.")


@pytest.mark.parametrize(("time_limit", "most_s"), [(10, 10), (math.inf, 30)])
def test_the_search_for_the_nearest_point_has_a_deadline(monkeypatch, time_limit, most_s):
    granted_s = []
    monkeypatch.setattr("sosopt.solvers.conflicts._NEAREST_PER_VERDICT", 0.0)
    monkeypatch.setattr(
        diagnosis.OpfDiagnosis, "nearest", lambda _, clock: granted_s.append(clock.remaining_s)
    )
    sosopt.solve("opf", one_line(line={"rate_a": 55}), time_limit=time_limit)
    assert 0 < max(granted_s) <= most_s


def test_lesser_loads_are_not_named_unless_they_work_as_printed(monkeypatch):
    monkeypatch.setattr(diagnosis, "rounded_outward", lambda load: load._replace(value=load.value + 1))
    result = sosopt.solve("opf", one_line(line={"rate_a": 55}))
    assert breach(result, "55 MVA rating of branch link")
    assert "can be kept" not in result.message


def test_an_amount_is_not_called_proved_unless_the_proof_succeeds(monkeypatch):
    monkeypatch.setattr(diagnosis, "is_ruled_out", lambda *_: False)
    message = sosopt.solve("opf", one_line(line={"rate_a": 55})).message
    assert "It is not proved that so much is needed." in message
    assert "too little" not in message


def test_an_infeasible_case_gets_one_local_solve_and_no_search(monkeypatch):
    solves, solve = [], subproblem.Subproblem.solve
    monkeypatch.setattr(subproblem.Subproblem, "solve", lambda *given: solves.append(1) or solve(*given))
    result = sosopt.solve("opf", "ieee30_facts", objective="valve-cost", place="tcsc=1", at_most="loss=1")
    assert (result.status, result.evaluations, len(solves)) == ("infeasible", 0, 1)
    assert "the 1 MW cap on loss" in result.message
    assert len(result.message) < 600


def test_a_feasible_case_pays_for_no_early_proof(monkeypatch):
    monkeypatch.setattr("sosopt.models.opf.proof.prover.is_ruled_out", lambda *_: pytest.fail("was asked"))
    assert sosopt.solve("opf", one_line()).objective == pytest.approx(10 * SENT.real)
