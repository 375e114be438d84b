"""Tables as people type and save them. Each form must give the numbers of the clean file, or a message."""

import io
import pickle
import re
from pathlib import Path

import numpy as np
import pandas
import pytest

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.models.formats.tables import Faults, read_rows
from sosopt.models.formats.tables.delimited import read_table
from sosopt.models.formats.tables.units import conversion
from sosopt.outputs.exports import export_case
from sosopt.registry import PROBLEMS

HEADER = "unit,pmin,pmax,c0,c1,c2\n"
ROWS = "1,100,1600,561,7.92,0.001562\n2,50,400,1310.5,7.125,0.002\n"
UNITS = HEADER + ROWS
FLEET = [(1, 100, 1600, 561, 7.92, 0.001562), (2, 50, 400, 1310.5, 7.125, 0.002)]
GERMAN = UNITS.replace(",", ";").replace(".", ",")
IN_KW = "1,100000,1600000,561,0.00792,1.562e-9\n2,50000,400000,1310.5,0.007125,2e-9\n"
REVERSED = "1,100,1600,0.001562,7.92,561\n2,50,400,0.002,7.125,1310.5\n"
BUSES, BRANCHES = (
    "bus,p_kw,q_kvar\n1,0,0\n2,1200,60.5\n",
    "branch,from_bus,to_bus,r_ohm,x_ohm\n1,1,2,0.5,0.25\n",
)
FEEDER = {"buses": BUSES, "branches": BRANCHES, "settings": "base_kv,11\nsource_buses,1\n"}


@pytest.fixture
def read(tmp_path):
    def read(problem="eld", options=None, **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        options = ({"demand": 850} if problem == "eld" and "demand" not in tables else {}) | (options or {})
        return PROBLEMS[problem].read_case(open_case(tmp_path, PROBLEMS[problem]), **options)

    return read


def fleet(case):
    return [
        (unit.label, unit.pmin_mw, unit.pmax_mw, curve.c0, curve.c1, curve.c2)
        for unit in case.units
        for curve in unit.curves
    ]


SAME = {
    "spellings": "Gen No.,P_min,Pmax (MW),C0 [$/h],c_1 ($/MWh),c2 ($/MW²h)\n" + ROWS,
    "units without brackets": "Unit,pmin_mw,Pmax / MW,c0,c1 in $/MWh,c2 ($/(MWh)^2)\n" + ROWS,
    "a row of units": HEADER + "-,MW,(MW),$/h,[$/MWh],$/MW^2/h\n" + ROWS,
    "groups": "Unit,Limits (MW),,Cost,,\n,Pmin,Pmax,c0,c1,c2\n" + ROWS,
    "long title": "Our fleet; 2024\nBy A. N. Other\nDraft 3\nAll in MW\n" + UNITS,
    "long title, semicolons": "Fleet, north\nA, B\nC, D\nDraft\n" + GERMAN,
    "margin": "".join(f",,{line}\n" for line in UNITS.splitlines()),
    "totals and notes": UNITS + "Total,150,2000,,,\nSource: a paper,,,,,\n",
    "a second name": "Name,Unit,pmin,pmax,c0,c1,c2\n" + "".join(f"x,{row}\n" for row in ROWS.split()),
    "thousands": UNITS.replace("1600", '"1,600"').replace("1310.5", '"1,310.5"'),
    "German thousands": GERMAN.replace("1600", "1.600").replace("1310,5", "1.310,5"),
    "French thousands": GERMAN.replace("1600", "1\u202f600").replace("1310,5", "1 310,5"),
    "Swiss thousands": UNITS.replace(",", ";").replace("1600", "1'600"),
    "currency": UNITS.replace("1310.5", '"$1,310.50"'),
    "a row of dashes": HEADER + ",-,-,,,\n" + ROWS,
    "a dated title": "Exported 2024-10-1, 3e4f\n" + UNITS,
    "a pasted column": GERMAN.replace("0,00", "0.00"),
    "a note with a comma": UNITS.replace("c2", "c2,buses").replace("2\n", '2,"1,2"\n'),
    "kW": "unit,pmin (kW),pmax_kw,c0,c1 ($/kWh),c2 ($/kW^2h)\n" + IN_KW,
    "a row of kW": HEADER + ",kW,kW,$/h,$/kWh,$/kW²h\n" + IN_KW,
    "letters with units": "unit,pmin,pmax,a ($/MW^2h),b,c\n" + REVERSED,
    "Markdown": "```\n|"
    + UNITS.replace(",", " | ").replace("\n", "|\n|").replace("2|\n", "2|\n|---|:-:|\n", 1)
    + "\n```",
    "spaces": UNITS.replace(",", "   "),
}


@pytest.mark.parametrize("form", SAME)
def test_a_form_gives_the_clean_numbers_also_after_an_export(read, tmp_path, form):
    assert fleet(read(units=SAME[form])) == FLEET
    for target in ("out/clean", "out/clean.xlsx"):
        export_case(str(tmp_path / "units.csv"), tmp_path / target)
        tables = open_case(tmp_path / target, PROBLEMS["eld"])
        assert fleet(PROBLEMS["eld"].read_case(tables, demand=850)) == FLEET


@pytest.mark.parametrize(
    ("units", "message"),
    [
        (HEADER + '1,100,"1,600",561,8,0\n', "row 2, pmax: '1,600' may be 1600 or 1.600"),
        ((HEADER + "1,100,1.600,561,8,0\n").replace(",", ";"), "'1.600' may be 1600 or 1.600"),
        (GERMAN.replace("0,00", "0.00").replace("1600", "1.600"), "the table has both decimal marks"),
        (UNITS.replace("c2", "c2,p0").replace("2\n", "2,\n").replace("1600", "1,600"), "row 2: has 8 fields"),
        (UNITS.replace("c2", "c2,note").replace("2\n", '2,"\n'), "row 2: a quotation mark"),
        (UNITS.replace("pmax", "pmax (kW)"), "leaves the unit of pmin, c1, c2 in doubt"),
        (UNITS.replace("pmax", "pmax (pu)"), "pmax: is given in pu, and must be in MW"),
        (UNITS.replace("c1", "c1 (Rs/MWh)"), "leave the unit out"),
        (HEADER + ",MW,MW,MBtu/h,,\n" + ROWS, "c0: is given in MBtu/h"),
        (HEADER.replace("pmin", "pmin (MW)") + ",kW,MW,,,\n" + ROWS, "pmin: is given in MW and kW"),
        ("All outputs in kW\n" + UNITS, "row 1: the title speaks of kW"),
        (",,,,,x 10^-3\n" + UNITS, "row 1: the title seems to state a factor"),
        ("3,0,10,1,1,0\n" + UNITS, "row 1: stands above the header"),
        (UNITS.replace("pmax", "pmx"), "for 'pmx', did you mean 'pmax'?"),
        (UNITS.replace("c0", "max").replace("pmax", "max output"), "pmax: the column stands twice"),
        (UNITS.replace("\n2,", "\n#REF!,"), "row 3, unit: '#REF!' marks an error"),
        ("unit,pmin,pmax,a,b,c\n" + ROWS, "give --quadratic a for a P^2 + b P + c, or --quadratic c"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(read, units, message):
    with pytest.raises(sosopt.InputError, match=re.escape(message)):
        read(units=units)


def test_lettered_columns_follow_the_option(read, cli):
    assert fleet(read(units="unit,pmin,pmax,a,b,c\n" + ROWS, options={"quadratic": "c"})) == FLEET
    assert fleet(read(units="unit,pmin,pmax,a_i,b_i,c_i\n" + REVERSED, options={"quadratic": "a"})) == FLEET
    # As Sinha et al. (2003) print it, with an optimum of 8234.07 $/h.
    Path("paper.csv").write_text(
        "Generator,Pmin (MW),Pmax (MW),a,b,c,e,f\n1,100,600,0.001562,7.92,561,300,0.0315\n"
        "2,100,400,0.00194,7.85,310,200,0.042\n3,50,200,0.00482,7.97,78,150,0.063\n"
    )
    assert "8,234.07" in cli("solve eld paper.csv --demand 850 --quadratic a").stdout
    assert cli("solve eld paper.csv --demand 850 --quadratic b").exit_code == 2


@pytest.mark.parametrize(
    ("stated", "ours", "factor"),
    [
        ("GW", "MW", 1e3),
        ("MW/min", "MW/h", 60),
        ("MW per hour", "MW/h", 1),
        ("$/kW²h", "$/MW^2h", 1e6),
        ("USD/MW-h", "$/MWh", 1),
        ("k$/hr", "$/h", 1e3),
        ("deg/MW", "rad/MW", np.pi / 180),
        ("MW⁻¹", "1/MW", 1),
        ("rad", "deg", 180 / np.pi),
        ("kg/MWh", "t/MWh", 1e-3),
        ("mΩ", "ohm", 1e-3),
        ("kA", "A", 1e3),
        ("%", "pu", 0.01),
        ("p.u.", "pu", 1),
        ("kVAr", "MW or Mvar", 1e-3),
        ("MVA", "MW", None),
        ("ohm/km", "ohm", None),
        ("$/MWh", "$/MW^2h", None),
        ("10^-3 $/MW^2h", "$/MW^2h", None),
    ],
)
def test_conversions(stated, ours, factor):
    found = conversion(stated, ours)
    assert (found and float(found)) == (factor and pytest.approx(factor, rel=1e-14))


def test_lettered_bids_are_refused_with_the_cure(read):
    with pytest.raises(sosopt.InputError, match="call each c0, c1 or c2 by its power"):
        read("bbded", units=UNITS, bids="period,customer,a,b,dmax\n1,1,0.1,20,300\n")


def test_a_feeder_in_other_units_and_words(read):
    clean = read("reconfig", **FEEDER).feeder
    typed = {
        "buses": "Node;P (MW);Q_Mvar\n1;0;0\n2;1,2;0,0605\n",
        "branches": "Line No.,From,To,R (Ω),X [ohms],Status\n1,1,2,0.5,0.25,Closed\n",
        "settings": "Our feeder\nNote;Setting;Value;Unit\nours;Base voltage;11000;V\n;Source bus;1\n",
    }
    assert read("reconfig", **typed).feeder == clean
    with pytest.raises(sosopt.InputError, match="r_ohm: the heading states no unit"):
        read("reconfig", branches=BRANCHES.replace("r_ohm", "R"))


def test_names_do_not_show_the_decimal_mark(read):
    buses = "bus;p_kw;q_kvar\n1;0;0\n1.1;1,250;0\n"
    with pytest.raises(sosopt.InputError, match="'1,250' may be"):
        read("reconfig", **FEEDER | {"buses": buses, "branches": BRANCHES.replace(",2,", ",1.1,")})


def test_a_column_without_a_unit_of_its_own(tmp_path):
    def value(heading, column):
        (tmp_path / "t.csv").write_text(f"{heading}\n2\n")
        table = read_table(tmp_path / "t.csv")
        return read_rows(table, Faults(), required=[column], optional=[], units={})[0].number(column)

    assert (value("Pg (kW)", "pg_mw"), value("period (h)", "period")) == (0.002, 2)
    for heading, column in (("period (min)", "period"), ("vm_pu (kV)", "vm_pu")):
        with pytest.raises(sosopt.InputError, match="is given in"):
            value(heading, column)


B, NAMED = [[0.01, 0.002], [0.002, 0.03]], UNITS.replace("\n1,", "\nN,").replace("\n2,", "\nS,")


@pytest.mark.parametrize(
    ("units", "b", "b0"),
    [
        (UNITS, "B matrix (pu)\n\n0.01,0.002\n0.002,0.03\nFrom a paper", "B0\n0.05,0.07"),
        (UNITS, "Loss;\n0,01;0,002\n0,002;0,03", "0,05\n0,07"),
        (UNITS, pandas.DataFrame(B).to_csv(), pandas.Series([0.05, 0.07]).to_csv()),
        (UNITS, "G1,G2\n0.01,0.002\n0.002,0.03", "B0,0.05,0.07"),
        (UNITS, "unit,2,1\n2,0.03,0.002\n1,0.002,0.01", "2,1\n0.07,0.05"),
        (NAMED, ",,S,N\n,N,0.002,0.01\n,S,0.03,0.002", "unit,b0\nS,0.07\nN,0.05"),
        (NAMED, "S,N\n0.03,0.002\n0.002,0.01", "S,N\n0.07,0.05"),
    ],
)
def test_a_matrix_may_have_titles_and_names(read, units, b, b0):
    losses = read(units=units, loss_b=b, loss_b0=b0, options={"loss_base_mva": 100}).losses
    assert losses.b_per_mw == pytest.approx(np.array(B) / 100)
    assert losses.b0.tolist() == [0.05, 0.07]


def test_a_frames_labels_order_its_matrix():
    b = pandas.DataFrame(B, index=["N", "S"], columns=["N", "S"]).iloc[::-1, ::-1]
    case = {"units": pandas.read_csv(io.StringIO(NAMED)), "loss_b": b, "loss_base_mva": 1}
    case["loss_b0"] = pandas.Series({"S": 0.07, "N": 0.05})
    losses = PROBLEMS["eld"].read_case(open_case(case, PROBLEMS["eld"]), demand=1).losses
    assert (losses.b_per_mw.tolist(), losses.b0.tolist()) == (B, [0.05, 0.07])


@pytest.mark.parametrize(
    ("title", "base", "message"),
    [
        ("", None, "needs a positive base, in this setting or as --loss-base-mva"),
        ("B x 10^-4", 1, "seems to state a factor"),
        ("B (\u00d710⁻⁵)", 1, "seems to state a factor"),
        ("B = 1e-4 *", 1, "seems to state a factor"),
        ("B x 100", 1, "seems to state a factor"),
        ("B = 0.001 *", 1, "seems to state a factor"),
        ("B (1/MW)", 100, "does not agree with loss_base_mva"),
        ("B in p.u.", 1, "does not agree with loss_base_mva"),
        ("B on 1000 MVA", 100, "does not agree with loss_base_mva"),
        ("N,W", 100, "names some of the units, but not 'S'"),
    ],
)
def test_a_matrix_of_doubtful_scale_or_order_is_refused(read, title, base, message):
    with pytest.raises(sosopt.InputError, match=re.escape(message)):
        read(units=NAMED, loss_b=f"{title}\n1,2\n2,3\n", options={"loss_base_mva": base})


@pytest.mark.parametrize("title", ["B matrix 10 units", "The 10x10 matrix", "Table 3e, 2010-1", "B, 10 x 10"])
def test_a_size_in_a_title_is_no_factor(read, title):
    assert read(units=UNITS, loss_b=f"{title}\n1,2\n2,3\n", options={"loss_base_mva": 1}).losses


@pytest.mark.parametrize(
    ("periods", "expected"),
    [
        ("23:00|0:00|1:00", ("23:00", "0:00", "1:00")),
        ("02:00|01:00", ("01:00", "02:00")),
        ("2024-01-02 00:00|2024-01-01 23:00", ("2024-01-01 23:00", "2024-01-02 00:00")),
        ("night|day|Total", ("night", "day")),
        ("00:00|00:30|01:30", "01:30 starts 1 h after 00:30, but the periods last 30 min"),
        ("1|2|3|1O", "'1O' is no whole number"),
        ("1|3|7", "(?s)row 3, period: period 2 is missing.*row 4, period: periods 4 to 6 are"),
    ],
)
def test_periods_are_in_order_and_none_is_missing(read, periods, expected):
    demand = "Hour,Load (MW)\n" + "".join(f"{period},500\n" for period in periods.split("|"))
    if isinstance(expected, tuple):
        assert read(units=UNITS, demand=demand).periods == expected
    else:
        with pytest.raises(sosopt.InputError, match=expected):
            read(units=UNITS, demand=demand)


def faults_of(read, *arguments, **tables):
    with pytest.raises(sosopt.InputError) as refusal:
        read(*arguments, **tables)
    return [re.split(r"[/\\]", line.split(": ")[0])[-1] for line in str(refusal.value).splitlines()[1:]]


def test_all_faults_of_a_fleet_and_no_others(read):
    assert faults_of(
        read,
        units=UNITS.replace("561", "NaN") + "3,9,5,0,1,0\n3,0,5,0,1,0\n4,0,5\n",
        zones="unit,low,high\n1,200,300\n1,250,350\n4,1,2\n9,1,2\n",
        loss_b="1,0\n0,1\n",
        demand="period,demand_mw\n1,x\n3,5\n",
    ) == [
        "units.csv, row 6, c0",
        "units.csv, row 5, unit",
        "zones.csv, row 5, unit",
        "zones.csv, row 3, low",
        "units.csv, row 2, c0",
        "units.csv, row 4, pmin",
        "case.json, loss_base_mva",
        "loss_b.csv",
        "demand.csv, row 2, demand_mw",
        "demand.csv, row 3, period",
    ]


def test_a_faulty_header_hides_only_its_own_table(read):
    tables = {
        "buses": "bus,q_kvar\n1,0\n",
        "branches": BRANCHES.replace("0.5", "x"),
        "settings": "source_buses,1",
    }
    assert faults_of(read, "reconfig", **tables) == [
        "buses.csv, row 1",
        "branches.csv, row 2, r_ohm",
        "settings.csv",
    ]


def test_all_faults_of_a_network_and_no_others(read):
    assert faults_of(
        read,
        "opf",
        buses="bus,pd,qd,vmin,vmax\n1,x,0,0.9,1.1\n1,0,0,0.9,1.1\n2,5,0,0.9,1.1\n",
        branches="branch,from_bus,to_bus,r,x\n1,1,2,0,0.1\n2,1,3,0,0.1\n",
        generators="bus,pmin,pmax,qmin,qmax,c1\n1,9,5,0,1,nan\n",
        taps="branch,min,max\n1,1.1,0.9\n2,0.9,1.1\n",
        shunts="bus,min\n1,0\n",
        settings="name,mine\n",
    ) == [
        "settings.csv",
        "buses.csv, row 3, bus",
        "buses.csv, row 2, pd",
        "branches.csv, row 3, to_bus",
        "generators.csv, row 2, pmin",
        "generators.csv, row 2, c1",
        "taps.csv, row 2, min",
        "shunts.csv, row 1",
    ]


def test_one_bad_column_does_not_hide_other_faults(read):
    units = HEADER + "".join(f"{unit},0,9,x,1,0\n" for unit in range(200)) + "last,9,0,1,1,0\n"
    assert faults_of(read, units=units)[-2:] == ["units.csv, row 202, pmin", "  and 190 more"]


def test_nothing_is_left_unread_in_silence(read, caplog):
    units = UNITS.replace("c2", "c2,Ramp Dwn").replace("2\n", "2,5\n")
    read(units=units, dclines="a,b\n1,2\n", settings="no_loss,1\ndemnd_mw,5\n")
    for part in (
        "did you mean 'ramp_down'",
        "does not read dclines.csv",
        "--no-loss",
        "did you mean 'demand_mw'",
    ):
        assert part in caplog.text


def test_a_doubt_survives_the_way_to_another_process(tmp_path):
    (tmp_path / "units.csv").write_text(HEADER + '1,100,"1,600",561,8,0\n')
    tables = pickle.loads(pickle.dumps(open_case(tmp_path, PROBLEMS["eld"])))
    with pytest.raises(sosopt.InputError, match="pmax: '1,600' may be 1600"):
        PROBLEMS["eld"].read_case(tables, demand=1)


@pytest.mark.parametrize(
    ("line", "count", "message"),
    [
        ("1,2\n", 300_001, "more rows than"),
        ("1,", 5_000_001, "more cells than"),
        ("\n", 2_000_001, "more lines than"),
    ],
)
def test_a_huge_table_is_refused(read, line, count, message):
    with pytest.raises(sosopt.InputError, match=message):
        read(units=line * count)


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "units.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(sosopt.InputError, match="limit of 100 MB"):
        sosopt.build("eld", tmp_path)
