import openpyxl
import pytest

from sosopt.inputs.cases import open_case
from sosopt.outputs.exports import export_case
from sosopt.registry import PROBLEMS


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def read(problem, path, **options):
    return PROBLEMS[problem].read_case(open_case(path, PROBLEMS[problem]), **options)


def fleet():
    header = ["unit", "pmin", "pmax", "c0", "c1", "c2"]
    return book_of(units=[header, ["a", 0.3, 90, 0, 9, 0], ["b", 0, 90, 0, 8, 0]], lists=[["x"]])


@pytest.mark.parametrize("export", [None, "folder", "again.xlsx"])
def test_a_percentage_counts_as_what_it_shows(export, tmp_path):
    book = book_of(
        buses=[["bus", "pd", "qd", "vmin (%)", "vmax"], [1, 0, 0, 0.95, 1.05], [2, 9, 0, 94, "106 %"]],
        branches=[
            ["branch", "from_bus", "to_bus", "r", "x"],
            [None, None, None, "%", "%"],
            [1, 1, 2, 2, 0.07],
        ],
        generators=[["bus", "pmin", "pmax", "qmin", "qmax", "c0", "c1", "c2"], [1, 0, 50, -9, 9, 0, 1, 0]],
        settings=[["base_mva", 100]],
    )
    for cell in (book["buses"]["D2"], book["buses"]["E2"], book["branches"]["E3"]):
        cell.number_format = "0.0%"
    book["branches"]["D3"].number_format = '0.0" %"'  # only a sign after the number
    book.save(path := tmp_path / "grid.xlsx")
    if export:
        export_case(str(path), tmp_path / export)
    network = read("opf", tmp_path / export if export else path).network
    assert (list(network.buses.vmin), list(network.buses.vmax)) == ([0.95, 0.94], [1.05, 1.06])
    assert (network.branches.r[0], network.branches.x[0]) == (0.02, 0.07)


def test_a_setting_may_be_a_percentage(tmp_path):
    book = book_of(settings=[["b00 (%)", 0.004]], units=[["unit"], [1]])
    book["settings"]["B1"].number_format = "0.00%"
    book.save(tmp_path / "case.xlsx")
    assert open_case(tmp_path / "case.xlsx", PROBLEMS["eld"]).settings == {"b00": 0.004}


def test_a_percentage_in_a_column_of_mw_draws_a_warning(tmp_path, caplog):
    book = fleet()
    book["units"]["B2"].number_format = "0%"
    book.save(tmp_path / "case.xlsx")
    assert read("eld", tmp_path / "case.xlsx", demand=50).units[0].pmin_mw == 0.3
    assert "row 2, pmin: is shown as 30%, and is read as 0.3" in caplog.text


@pytest.mark.parametrize("case", ["units.xlsx", ""])
@pytest.mark.parametrize("state", ["hidden", "veryHidden", "visible"])
def test_what_is_hidden_is_read_with_a_warning(state, case, tmp_path, caplog):
    book = fleet()
    book["units"].sheet_state, book.active = state, 1
    for number in (3, 9):
        book["units"].row_dimensions[number].hidden = True
    book["units"].column_dimensions.group("E", "H", hidden=True)
    book["lists"].row_dimensions[1].hidden = True
    book.save(tmp_path / "units.xlsx")
    assert len(read("eld", tmp_path / case, demand=50).units) == 2
    what = "row 3 and columns E, F" if state == "visible" else "the whole sheet"
    said = [message for message in caplog.messages if "is hidden" in message]
    assert said == [f"{tmp_path / 'units.xlsx'}, sheet units: what is hidden is read too: {what}"]
