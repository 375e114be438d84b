import pandas
import pytest

import sosopt
from sosopt.outputs.exports import export_case
from sosopt.registry import PROBLEMS

TAKERS = {
    "eld40": "eld",
    "ded5": "eld",
    "bbded10": "bbded",
    "feeder33": "reconfig, dg or contingency",
    "ieee30_facts": "opf",
}
UNITS = pandas.DataFrame({"unit": [1], "pmin": 0, "pmax": 90, "c0": 0, "c1": 9, "c2": 0})


@pytest.mark.parametrize("form", ["bundled", "folder", "book.xlsx"])
@pytest.mark.parametrize("name", TAKERS)
def test_a_case_of_another_kind_is_told_what_takes_it(name, form, tmp_path, caplog):
    case = name if form == "bundled" else tmp_path / form
    if form != "bundled":
        export_case(name, case)
    caplog.clear()
    for problem in {*PROBLEMS, "contingency"} - set(TAKERS[name].replace(",", "").split()):
        with pytest.raises(sosopt.InputError, match=f"of another kind.*use it with {TAKERS[name]}(,|$)"):
            sosopt.contingency(case) if problem == "contingency" else sosopt.solve(problem, case)
    assert not caplog.text


def test_lone_units_and_mappings_are_told_too(tmp_path):
    UNITS.to_csv(tmp_path / "mine.csv", index=False)
    for case in (tmp_path / "mine.csv", UNITS, {"units": UNITS}):
        with pytest.raises(sosopt.InputError, match=r"holds generating units.*use it with eld or bbded"):
            sosopt.solve("dg", case)
    with pytest.raises(sosopt.InputError, match="holds a distribution feeder"):
        sosopt.solve("opf", {"buses": [], "branches": [], "source_buses": [1]})


def test_an_option_or_a_stray_table_does_not_change_the_kind(tmp_path):
    bids = pandas.DataFrame({"period": [1], "customer": "a", "c1": 20, "dmax": 50})
    assert sosopt.build("eld", "bbded10", demand=1000).demand() == 1000
    assert list(sosopt.build("bbded", "eld13", bids=bids).customers) == ["a"]
    export_case("feeder33", tmp_path / "feeder")
    UNITS.to_csv(tmp_path / "feeder" / "generators.csv")
    sosopt.build("reconfig", tmp_path / "feeder")
