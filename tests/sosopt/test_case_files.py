import json
from pathlib import Path

import numpy as np
import pandas
import pytest

import sosopt
from sosopt.outputs.exports import export_case

# Sinha et al. (2003) give this fleet's optimum at 850 MW as 8234.07 $/h.
UNITS = """unit,pmin,pmax,c0,c1,c2,valve_amp,valve_freq
1,100,600,561,7.92,0.001562,300,0.0315
2,100,400,310,7.85,0.00194,200,0.042
3,50,200,78,7.97,0.00482,150,0.063
"""
SAVED_AS = {
    "plain": UNITS.encode(),
    "byte-order mark": UNITS.encode("utf-8-sig"),
    "UTF-16 with tabs": UNITS.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": UNITS.encode("utf-16-le"),
    "Windows code page": UNITS.replace("\n1,", "\nSüd,").replace("\n", "\r\n").encode("cp1252"),
    "old Mac": UNITS.replace("\n", "\r").encode(),
    "decimal commas": UNITS.replace(",", ";").replace(".", ",").encode(),
    "Excel's hint": ("sep=;\n" + UNITS.replace(",", ";")).encode(),
    "title and empty rows": ("Our fleet\n\n" + UNITS.replace("\n2", "\n,,,\n2") + "\n\n").encode(),
    "typed headings": UNITS.replace("pmin", " P min (MW)").replace("valve_amp", "Valve Amp [$/h]").encode(),
    "spaces": UNITS.replace(",", " , ").encode(),
    "trailing delimiter": UNITS.replace("\n", ",\n").encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_ordinary_way_of_saving_gives_the_same_result(tmp_path, form):
    (tmp_path / "fleet.csv").write_bytes(SAVED_AS[form])
    export_case(str(tmp_path / "fleet.csv"), tmp_path / "clean")
    for case in ("fleet.csv", "clean"):
        assert sosopt.solve("eld", tmp_path / case, demand=850).objective == pytest.approx(8234.07, abs=0.005)


@pytest.mark.parametrize(
    ("case", "file", "old", "new", "message"),
    [
        ("eld3", "units.csv", "37.5", "abc", "units.csv, row 3, pmin: 'abc' is not a finite number"),
        ("eld3", "units.csv", "37.5", "nan", "units.csv, row 3, pmin"),
        ("eld3", "units.csv", "37.5", "1e999", "units.csv, row 3, pmin"),
        ("eld3", "units.csv", "37.5", "", "units.csv, row 3, pmin: is empty"),
        ("eld3", "units.csv", "37.5", "400", "units.csv, row 3, pmin: 400 is above pmax"),
        ("eld3", "units.csv", "37.5", "37,5", "units.csv, row 3: has a value in a column without a heading"),
        ("eld3", "units.csv", "213.1", '"21,3,1"', "units.csv, row 2, c0: '21,3,1'"),
        ("eld3", "units.csv", ",0.0598", "", "units.csv, row 3, valve_freq"),
        ("eld3", "units.csv", "0.0598", "1e6", "units.csv, row 3, valve_freq: gives this unit"),
        ("eld3", "units.csv", "\n2,", "\n1,", "units.csv, row 3, unit: '1' is already in row 2"),
        ("eld3", "units.csv", "c2", "a", "units.csv, row 1: no column c2"),
        ("eld3", "units.csv", "c2", "c1", "units.csv, row 1, c1: the column stands twice"),
        ("eld3", "units.csv", "pmax", "pmax (kW)", "units.csv, row 1, pmax: is given in kW"),
        ("eld3", "units.csv", "valve_freq", "f", "units.csv, row 2, valve_freq: is missing"),
        ("eld3", "units.csv", "0.0685\n", "0.0685\n4,0,1,0,1,0,0,0\n", "loss_b.csv: has 3 rows"),
        ("eld3", "loss_b.csv", ",", ",x", "loss_b.csv, row 1, column 2"),
        ("eld3", "loss_b0.csv", ",", ",1,", "loss_b0.csv: has 4 numbers"),
        ("eld3", "case.json", ": 100", ": null", "case.json, loss_base_mva"),
        ("eld3", "case.json", "210", '"210"', "case.json, demand_mw"),
        ("eld3", "case.json", "210", "null", "use --demand"),
        ("eld3", "case.json", "210,", "210", "case.json, row 8"),
        ("eld3", "case.json", '_version": 1', '_version": 2', "case.json, format_version"),
        ("eld6poz", "units.csv", ",80,120,", ",-80,120,", "units.csv, row 2, ramp_up"),
        ("eld6poz", "zones.csv", "1,350", "9,350", "zones.csv, row 3, unit: 9 is not in"),
        ("eld6poz", "zones.csv", "1,350", "1,230", "zones.csv, row 3, low: the zone overlaps that in row 2"),
        ("eld6poz", "zones.csv", "1,350", "1,390", "zones.csv, row 3, low: 390 is above high"),
        ("eld10mf", "fuels.csv", "1,2,196", "1,2,197", "fuels.csv, row 3, pmin: 197 must equal 196"),
        ("eld10mf", "units.csv", "1,100,250", "1,100,260", "fuels.csv, row 3, pmax"),
        ("eld10mf", "units.csv", "\n1,", "\n11,0,5\n1,", "units.csv, row 2, unit: 11 has no cost"),
    ],
)
def test_a_fault_is_named_by_file_row_and_field(cli, case, file, old, new, message):
    cli(f"export {case} mine")
    path = Path("mine", file)
    path.write_text(path.read_text().replace(old, new, 1))
    run = cli("solve eld mine")
    assert run.exit_code == 2
    assert message in run.stderr
    assert run.stderr.count("Error") == 1


def test_one_message_holds_all_faults(tmp_path):
    (tmp_path / "units.csv").write_text(UNITS.replace("561", "x").replace("400", "40"))
    with pytest.raises(sosopt.InputError, match=r"(?s)2 faults.*row 2, c0.*row 3, pmin"):
        sosopt.build("eld", tmp_path, demand=850)


def test_what_is_not_read_draws_a_warning(tmp_path, caplog):
    (tmp_path / "units.csv").write_text(UNITS.replace("\n", ",5\n").replace("freq,5", "freq,ramp_upp"))
    (tmp_path / "zone.csv").write_text("unit,low,high\n")
    (tmp_path / "case.json").write_text(json.dumps({"demand_mw": 850, "B00": 1}))
    sosopt.build("eld", tmp_path)
    for likely in ("ramp_up", "zones.csv"):
        assert f"did you mean {likely!r}" in caplog.text
    assert "'B00' is not read" in caplog.text


def test_frames_and_arrays_make_a_case(tmp_path):
    export_case("eld3", tmp_path)
    case = {
        "units": pandas.read_csv(tmp_path / "units.csv", index_col="unit"),
        "loss_b": np.loadtxt(tmp_path / "loss_b.csv", delimiter=","),
        "loss_b0": np.loadtxt(tmp_path / "loss_b0.csv", delimiter=","),
        "b00": np.float64(0.00055711),
        "loss_base_mva": np.int64(100),
    }
    result = sosopt.solve("eld", case, demand=np.float32(210), seed=np.int64(1))
    assert json.loads(json.dumps(result.to_dict()))["objective"] == pytest.approx(3199.0113, abs=0.005)
    assert sosopt.solve("eld", case["units"], demand=210).solution["loss_mw"] == 0
    case["units"].loc[2, "c1"] = np.nan
    with pytest.raises(sosopt.InputError, match="units, row 2, c1"):
        sosopt.build("eld", case, demand=210)
