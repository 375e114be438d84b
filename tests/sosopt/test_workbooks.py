import datetime
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest

import sosopt
from sosopt.inputs.cases import bundled_cases, open_case, open_with_options
from sosopt.outputs import exports
from sosopt.outputs.exports import export_case
from sosopt.registry import PROBLEMS

HEADER = ["unit", "pmin", "pmax", "c0", "c1", "c2"]
UNITS = [HEADER, ["A", 0, 100, 0, 10, 0], ["B", 0, 100, 0, 20, 0]]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def workbook(name="book.xlsx", merged=(), **sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for place, (title, rows) in enumerate(sheets.items()):
        sheet = book.create_sheet(title, place)
        for row in rows:
            sheet.append(row)
    for span in merged:
        book.worksheets[0].merge_cells(span)
    book.save(name)
    return name


def rewrite(name, part, change):
    with zipfile.ZipFile(name) as archive:
        parts = {one: archive.read(one) for one in archive.namelist()}
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for one, content in parts.items():
            archive.writestr(one, change(content) if one == part else content)


def read(problem, case, **options):
    tables, options = open_with_options(case, PROBLEMS[problem], options)
    return PROBLEMS[problem].read_case(tables, **options)


def in_full(case):
    with np.printoptions(threshold=10**6, floatmode="unique"):
        return repr(case)


@pytest.mark.parametrize("name", ["eld6poz", "eld10mf", "ded5", "bbded10_losses", "feeder16", "ieee30_facts"])
def test_an_exported_workbook_reads_back_and_exports_again(cli, name):
    problem = bundled_cases()[name]["problem"].split(",")[0]
    assert cli(f"export {name} mine.xlsx").stdout == "mine.xlsx\n"
    assert cli("export mine.xlsx again").exit_code == 0
    assert (
        in_full(read(problem, "mine.xlsx")) == in_full(read(problem, "again")) == in_full(read(problem, name))
    )


def test_names_stay_text_and_numbers_keep_every_digit():
    names = ["=1+1", "1.10", "007", "#1", "@x"]
    pandas.DataFrame([[name, 0, 100, 0.1 + 0.2, 10, 0] for name in names], columns=HEADER).to_csv("u.csv")
    export_case("u.csv", Path("u.xlsx"))
    sheet = openpyxl.load_workbook("u.xlsx")["units"]
    assert [(cell.value, cell.data_type) for cell in sheet["B"][1:]] == [(name, "s") for name in names]
    assert sheet["E2"].value == 0.1 + 0.2
    assert [unit.label for unit in read("eld", "u.xlsx", demand=1).units] == names


def test_a_failed_export_leaves_nothing(monkeypatch, cli):
    def write_until_full(path, content):
        if path.name == "units.csv":
            raise OSError(28, "No space left on device", str(path))
        path.write_bytes(content)

    assert "ends in .xlsx" in cli("export eld3 mine.xls").stderr
    monkeypatch.setattr(exports, "write_whole", write_until_full)
    assert "No space left" in cli("export eld6poz new/mine").stderr
    assert not list(Path().iterdir())
    assert "already exists" in cli(f"export eld3 {workbook(units=UNITS)}").stderr


def test_one_sheet_of_any_name_solves(cli):
    pandas.DataFrame(UNITS[1:], columns=HEADER).to_excel("fleet.xlsx")
    assert json.loads(cli("solve eld fleet.xlsx --demand 150 --json").stdout)["objective"] == pytest.approx(
        2000
    )


def test_titles_merged_cells_settings_and_unread_sheets(caplog):
    rows = [
        ["Our fleet"],
        ["Unit", "Limits", None, "Cost", None, None, "Ramps"],
        [None, "Pmin", "Pmax", "c0", "c1", "c2", "Ramp up", "Ramp down", "P0"],
        ["A", 0, "100", 0, "10,5", 0, 30, None, 50, None, "check this"],
        ["B", 0, 100, 0, 7.125, 0, None, None, 50],
    ]
    sheets = {"Units": rows, "Settings": [["Demand (GW)", 0.12]], "Zone": [[1]], "Notes": [["hello"]]}
    case = read("eld", workbook(merged=["A1:I1", "A2:A3", "B2:C2", "D2:F2", "G4:H5"], **sheets))
    found = [(unit.pmax_mw, unit.curves[0].c1, unit.ramp_up_mw, unit.ramp_down_mw) for unit in case.units]
    assert (found, case.demand_mw) == ([(100, 10.5, 30, 30), (100, 7.125, 30, 30)], 120)
    for part in ("did you mean 'zones'", "does not read the sheet Notes", "row 4: text in a column without"):
        assert part in caplog.text


def test_a_workbook_as_a_table_of_a_folder_and_as_bids():
    hours = [datetime.datetime(2024, 1, 1, 23), datetime.datetime(2024, 1, 1, 23, 59, 59, 995_000)]
    Path("mine").mkdir()
    workbook("mine/units.xlsx", Sheet1=UNITS)
    bids = [["Hour", "Customer", "c1", "dmax"], *([hour, "x", 30, 50] for hour in hours)]
    case = read("bbded", "mine", bids=workbook(Notes=[["hello"]], Bids=bids))
    assert (case.periods, len(case.units)) == (("2024-01-01 23:00", "2024-01-02 00:00"), 2)
    with pytest.raises(sosopt.InputError, match="has the sheets a, b; it needs a sheet called bids"):
        read("bbded", "mine", bids=workbook(a=bids, b=bids))


def test_a_workbook_as_a_solution():
    solution = workbook(
        "answer.xlsx", Notes=[["hello"]], Solution=[["Unit", "P (MW)"], ["A", 100], ["B", 50]]
    )
    audit = sosopt.check("eld", workbook(units=UNITS), solution, demand=150)
    assert (audit.feasible, audit.objective) == (True, 2000)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=2*5", "'=2*5' is a formula without a value"),
        (datetime.date(2024, 5, 1), "'2024-05-01 00:00' is a date"),
        ("#DIV/0!", "'#DIV/0!' is a spreadsheet's error"),
        (True, "'True' is not a finite number"),
        ("1.234", "'1.234' may be 1234 or 1.234"),
        ("1,234", "'1,234' may be 1234 or 1.234"),
    ],
)
def test_a_cell_that_is_no_number_is_named_even_in_an_optional_column(value, message):
    name = workbook(units=[[*HEADER, "p0", "remark"], [*UNITS[1], value, value]])
    with pytest.raises(
        sosopt.InputError, match="^" + re.escape(f"book.xlsx, sheet units, row 2, p0: {message}")
    ):
        read("eld", name, demand=1)


@pytest.mark.parametrize(
    ("cell", "was_calculated", "p0_mw"),
    [
        (b"><f>2*5</f><v>10</v>", True, 10),
        (b"><f>2*0</f><v>0</v>", True, 0),
        (b' t="str"><f>""</f><v></v>', True, None),
        (b"><f>2*5</f><v>0</v>", False, "refused"),  # as XlsxWriter saves it
    ],
)
def test_a_formula_gives_its_saved_value(cell, was_calculated, p0_mw):
    name = workbook(units=[[*HEADER, "p0"], [*UNITS[1], "=2*5"]])
    rewrite(name, SHEET, lambda markup: re.sub(rb"><f>.*?(?=</c>)", cell, markup))
    if was_calculated:
        rewrite(name, "xl/workbook.xml", lambda markup: markup.replace(b'fullCalcOnLoad="1"', b""))
        assert read("eld", name, demand=1).units[0].p0_mw == p0_mw
    else:
        with pytest.raises(sosopt.InputError, match="formula without a value"):
            read("eld", name, demand=1)


def test_a_wrongly_stated_size_loses_no_row():
    rewrite(workbook(units=UNITS), SHEET, lambda markup: markup.replace(b"A1:F3", b"A1:F2"))
    assert len(read("eld", "book.xlsx", demand=1).units) == 2


def test_other_files_are_refused_with_the_cure():
    Path("units.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(500))
    with zipfile.ZipFile("fleet.ods", "w") as archive:
        archive.writestr("content.xml", "")
    Path("cut.xlsx").write_bytes(Path(workbook(a=UNITS, b=UNITS)).read_bytes()[:900])
    rewrite(workbook("huge.xlsx", units=UNITS), SHEET, lambda markup: markup + b" " * 100_000_000)
    for case, message in {
        ".": "units.xls: is an old .xls workbook, or has a password; save it as .xlsx",
        "fleet.ods": "is no .xlsx workbook",
        "cut.xlsx": "is a damaged workbook",
        "book.xlsx": "has the sheets a, b; a case of eld needs a sheet called units",
        "huge.xlsx": "unpacks to more than the limit",
    }.items():
        with pytest.raises(sosopt.InputError, match=message):
            open_case(case, PROBLEMS["eld"])
