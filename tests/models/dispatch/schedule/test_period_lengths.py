import datetime

import numpy as np
import openpyxl
import pandas
import pyomo.environ as pyo
import pytest
from scipy import optimize

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.registry import PROBLEMS

UNITS = pandas.DataFrame(
    [["coal", 10, 200, 80, 20, 0, 60, 40, 50], ["gas", 0, 150, 0, 50, 0, 400, 400, 0]],
    columns=["unit", "pmin", "pmax", "c0", "c1", "c2", "ramp_up", "ramp_down", "p0"],
)
QUARTERS = ["11:30 PM", "11:45 PM", "12:00 AM", "12:15 AM"]
DEMAND_MW = [60, 100, 120, 100]


def profile(names, heading="period"):
    names = names.split("|") if isinstance(names, str) else names
    return {"units": UNITS, "demand": pandas.DataFrame({heading: names, "demand_mw": 60})}


def read(case, **options):
    return PROBLEMS["eld"].read_case(open_case(case, PROBLEMS["eld"]), **options)


@pytest.mark.parametrize(
    ("names", "minutes"),
    [
        ("7:00 AM|7:30 AM|8:00 AM", 30),
        ("11:30 a.m.|12:00 p.m.|12:30 p.m.|1:00 p.m.", 30),
        ("10pm|12am|2am", 120),
        ("11 AM|noon|1 PM", 60),
        ("11:45:00\N{NARROW NO-BREAK SPACE}PM|12:00:00\N{NARROW NO-BREAK SPACE}AM", 15),
        ("23:30|24:00|00:30", 30),
        ("23:30|24:00|24:30", 30),
        ("7h00|7h20|7h40", 20),
        ("7.00|7.30|8.00", 30),
        ("7.30 Uhr|8.00 Uhr", 30),
        ("0930|0945|1000|1015|1030", 15),
        ("0h|6h|12h|18h", 360),
        ("HE01|HE02|HE03", 60),
        ("0 min|5 min|10 min", 5),
        ("00:00-02:00|02:00-04:00", 120),
        ("00:00-02:00", 120),
        ("23:30 \N{EN DASH} 23:45|23:45 \N{EN DASH} 24:00|00:00 \N{EN DASH} 00:15", 15),
        ("22:00 to 00:00|00:00 to 02:00", 120),
        ("00:00-00:14|00:15-00:29", 15),
        ("10-11 AM|11-12 PM|12-1 PM", 60),
        ("11:00 AM - 11:30 AM|11:30 AM - 12:00 PM", 30),
        ("0-4|4-8|8-12", 240),
        ("0000-0030|0030-0100", 30),
        ("2025-03-01T23:45:00Z|2025-03-02T00:00:00.000Z", 15),
        ("20250301T2345Z|20250302T0000Z", 15),
        ("202503012345|202503020000", 15),
        ("45717.989583|45718|45718.010417", 15),
        ("2025-03-30 01:30+01:00|2025-03-30 03:00+02:00|2025-03-30 03:30+02:00", 30),
        ("2025-11-02T01:30:00-04:00|2025-11-02T01:00:00-05:00", 30),
        ("2025-01-05 07:00-08:00|2025-01-05 07:15-08:00", 15),
        ("2025-01-05 07:00-08:00|2025-01-05 08:00-09:00", 60),
        ("2025-10-26 02:45 CEST|2025-10-26 02:00 CET", 15),
        ("2025-01-31 23:30|2025-01-31 24:00|2025-02-01 00:30", 30),
        ("01.02.2025 23:45 - 02.02.2025 00:00 (CET)|02.02.2025 00:00 - 02.02.2025 00:15 (CET)", 15),
        ("2025-01-05T07:00/2025-01-05T07:30|2025-01-05T07:30/2025-01-05T08:00", 30),
        ("1/2/2025 11:30 PM|1/3/2025 12:00 AM", 30),
        ("1/2/2025 23:30|2/2/2025 0:00", 30),
        ("Jan 31, 2025 10:00 PM|Feb 1, 2025 12:00 AM", 120),
        ("Mon 23:30|Tue 00:00|Tue 00:30", 30),
        ("Day 1 23:00|Day 2 00:00", 60),
        ("2025-02-28|2025-03-01", 1440),
        ("1|2|3", 60),
    ],
)
def test_names_tell_the_length(names, minutes, caplog):
    case = read(profile(names))
    assert 60 * case.period_h == pytest.approx(minutes)
    assert len(case.periods) == len(names.split("|"))
    assert str(case.periods[-1]) in names.split("|")[-1]
    assert not caplog.text


@pytest.mark.parametrize(("names", "minutes"), [("0|0.5|1|1.5", 30), ("0|2|4", 120), (range(1, 49), 60)])
def test_numbers_under_a_heading_of_hours_are_hours(names, minutes, caplog):
    assert (60 * read(profile(names, "Hour")).period_h, caplog.text) == (minutes, "")


@pytest.mark.parametrize(
    "index",
    [
        pandas.date_range("2025-10-26 01:30", periods=8, freq="15min", tz="Europe/Berlin"),
        pandas.date_range("2025-03-09 01:30", periods=4, freq="15min", tz="America/New_York"),
        pandas.period_range("2025-01-01 23:30", periods=4, freq="15min"),
        pandas.timedelta_range("23:30:00", periods=4, freq="15min"),
        pandas.interval_range(pandas.Timestamp("2025-01-01 23:30"), periods=4, freq="15min", closed="left"),
    ],
)
def test_times_as_pandas_holds_them(index):
    case = read({"units": UNITS, "demand": pandas.DataFrame({"demand_mw": range(len(index))}, index)})
    assert (case.period_h, case.demand_mw.tolist()) == (0.25, list(range(len(index))))


def test_times_as_a_workbook_holds_them(tmp_path):
    """A spreadsheet holds 24:00 as a day after its epoch."""
    book = openpyxl.Workbook()
    for row in [["Time", "Load"], [datetime.time(23), 1], [datetime.time(23, 30), 2], [1.0, 3]]:
        book.active.append(row)
    book.active["A4"].number_format = "h:mm"
    book.save(tmp_path / "demand.xlsx")
    UNITS.to_csv(tmp_path / "units.csv", index=False)
    case = read(tmp_path)
    assert (case.period_h, case.demand_mw.tolist()) == (0.5, [1, 2, 3])


def test_the_spaces_in_a_date_are_no_delimiters(tmp_path):
    UNITS.to_csv(tmp_path / "units.csv", index=False)
    (tmp_path / "demand.csv").write_text("period,demand_mw\n28 Feb 2025 23:30,60\n1 Mar 2025 00:00,70\n")
    assert read(tmp_path).period_h == 0.5


def test_times_are_put_in_order():
    assert read(profile("1:00 PM|12:00 PM|12:30 PM")).periods == ("12:00 PM", "12:30 PM", "1:00 PM")
    assert read(profile("02:00-04:00|00:00-02:00")).periods == ("00:00-02:00", "02:00-04:00")
    from_six = [f"{hour % 24}:00" for hour in range(6, 30)]
    assert read(profile(from_six)).periods == tuple(from_six)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (
            "7:00 AM|7:30 AM|8:30 AM",
            "row 3, period: 8:30 AM starts 1 h after 7:30 AM, but the periods last 30 min",
        ),
        ("00:00-06:00|06:00-18:00|18:00-24:00", "06:00-18:00 lasts 12 h, but the periods last 6 h"),
        ("0-6|6-18|18-24", "6-18 lasts 12 h"),
        ("00:00-01:00|02:00-03:00", "starts 2 h after 00:00-01:00, but the periods last 1 h"),
        ("2025-01-05 07:00-07:30|2025-01-05 08:00-08:30", "none may be missing"),
        ("1.1.2025 22:00|1.1.2025 23:00|3.1.2025 00:00", "starts 25 h after"),
        ("7:00|7:3O|8:00", "'7:3O' is no time"),
        ("7:00|07:00|8:00", "starts 0 h after"),
    ],
)
def test_unequal_or_missing_periods_are_refused(names, message):
    with pytest.raises(sosopt.InputError, match=message):
        read(profile(names))


@pytest.mark.parametrize("names", ["night|day", "T1|T2", "1-2|3-4", "1a|1b", "07:30", range(1, 97)])
def test_names_that_tell_no_length_draw_a_warning_until_it_is_stated(names, caplog):
    assert (read(profile(names), period_minutes=15).period_h, caplog.text) == (0.25, "")
    assert read(profile(names)).period_h == 1
    assert "--period-minutes" in caplog.text


def test_a_stated_length_must_fit():
    with pytest.raises(sosopt.InputError, match=r"period_minutes: is 30, but by their names .* last 15 min"):
        read(profile(QUARTERS), period_minutes=30)
    with pytest.raises(sosopt.InputError, match="period_minutes"):
        read(profile("1|2"), period_minutes=0)
    with pytest.raises(sosopt.InputError, match="period_minutes: has no effect"):
        read("eld40", period_minutes=30)


def test_a_demand_in_mwh_is_each_periods_energy(caplog):
    case = read({"units": UNITS, "demand": pandas.DataFrame({"period": QUARTERS, "Load (MWh)": 20})})
    assert case.demand_mw.tolist() == [80] * 4
    assert "energy of a period of 15 min" in caplog.text


def least_cost(demand_mw, hours, most_coal_mwh=1e9):
    """The LP in the outputs of coal, with gas taking the rest."""
    count = len(demand_mw)
    rises, start = np.eye(count) - np.eye(count, k=-1), 50 * np.eye(count)[0]
    found = optimize.linprog(
        np.full(count, (20 - 50) * hours),
        np.vstack([rises, -rises, np.full(count, hours)]),
        [*(60 * hours + start), *(40 * hours - start), most_coal_mwh],
        bounds=[(10, mw) for mw in demand_mw],
    )
    return found.fun + hours * (80 * count + 50 * sum(demand_mw))


def quarters():
    return {"units": UNITS, "demand": pandas.DataFrame({"period": QUARTERS, "demand_mw": DEMAND_MW})}


@pytest.mark.parametrize("options", [{}, {"method": "exact", "bound_method": "milp"}])
def test_costs_and_ramps_are_per_hour_and_prices_per_mwh(options):
    result, least = sosopt.solve("eld", quarters(), **options), least_cost(DEMAND_MW, 0.25)
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((least, least), rel=1e-4)
    assert [coal for coal, _ in result.solution["p_mw"]] == pytest.approx([60, 75, 90, 100], abs=1e-4)
    assert "demand 95.0000 MWh" in PROBLEMS["eld"].totals(result.solution)
    if not options:
        assert result.solution["price"][1:] == pytest.approx([50, 50, 20], abs=1e-3)


def test_valve_points_cost_per_hour_too():
    unit = UNITS[:1].assign(valve_amp=30, valve_freq=0.1, c2=0.01)
    result = sosopt.solve("eld", profile("00:00-02:00|02:00-04:00") | {"units": unit}, method="ipopt")
    assert result.objective == pytest.approx(4 * (80 + 20 * 60 + 0.01 * 60**2 + abs(30 * np.sin(5))))


def test_bids_are_per_hour():
    """At 20 $/MWh the customer wants 100 MW, and coal reaches 80 MW in the first half hour."""
    bids = pandas.DataFrame(
        {"period": ["9:00", "9:30"], "customer": "mill", "c1": 40, "c2": -0.1, "dmax": 120}
    )
    result = sosopt.solve("bbded", {"units": UNITS, "bids": bids})
    profit = sum(0.5 * (40 * mw - 0.1 * mw**2 - 80 - 20 * mw) for mw in (80, 100))
    assert (result.status, result.objective) == ("optimal", pytest.approx(profit))
    assert result.solution["price"] == pytest.approx([40 - 0.2 * 80, 20], abs=1e-3)
    assert "30.00 MWh of the bids go unserved" in PROBLEMS["bbded"].totals(result.solution)


def test_check_holds_a_schedule_to_the_ramps_of_its_periods():
    def audit(coal_mw):
        claim = {"time": ["23:30", "23:45", "00:00", "00:15"], "coal": coal_mw}
        return sosopt.check(
            "eld", quarters(), pandas.DataFrame(claim).assign(gas=np.subtract(DEMAND_MW, coal_mw))
        )

    best, hasty = audit([60, 75, 90, 100]), audit([60, 80, 90, 100])
    assert (best.feasible, best.objective) == (True, pytest.approx(least_cost(DEMAND_MW, 0.25)))
    assert not hasty.feasible
    assert "ramps 5 MW too fast into period 11:45 PM" in str(hasty.violations)


def test_a_built_model_keeps_the_length_through_edits():
    model = sosopt.build("eld", quarters())
    model.demand["12:00 AM"] = 80
    edited = [60, 100, 80, 100]
    assert sosopt.solve(model).objective == pytest.approx(least_cost(edited, 0.25))
    assert pyo.value(model.cost) == pytest.approx(least_cost(edited, 0.25))
    model.fuel = pyo.Constraint(expr=model.period_h * sum(model.p[:, "coal"]) <= 60)
    assert sosopt.solve(model, method="exact").objective == pytest.approx(least_cost(edited, 0.25, 60))


def test_a_customer_who_is_spelt_in_two_ways_draws_a_warning():
    bids = {"period": [1, 1, 2, 2], "customer": ["Mill", "town", "mill", "town"], "c1": 60, "dmax": 20}
    result = sosopt.solve("bbded", {"units": UNITS, "bids": bids}, method="ipopt")
    assert result.warnings == ["bids: 'Mill' and 'mill' are read as two customers"]
