import contextlib
import math

import numpy as np
import pytest
from matpower_files import FEEDER, RING

import sosopt
from sosopt.models.feeder.reading.matpower import feeder_tables
from sosopt.models.feeder.reading.tables import read_feeder
from sosopt.models.formats.matpower.reading import read_case_file
from sosopt.models.formats.matpower.writing import case_file_text
from sosopt.models.opf.reading.case import read_case
from sosopt.models.opf.reading.matpower import opf_tables

AFTER_RING = RING.count("\n") + 1


def loads_after(statements):
    return read_case_file("x.m", RING + statements).column("bus", "PD").tolist()


@pytest.mark.parametrize(
    ("statements", "loads"),
    [
        ("mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", [0, 0.04, 0.09]),
        ("define_constants\nmpc.bus(:, PD:QD) = mpc.bus(:, PD:QD) .* 0.001", [0, 0.04, 0.09]),
        ("[A, B, C, D, ...\n I, T, LOAD] = idx_bus; mpc.bus(end, LOAD) = 7, mpc.bus(1,LOAD)=1;", [1, 40, 7]),
        ("pf = 0.8; mpc.bus(:, 3) = mpc.bus(:, 3) * sin(acos(pf));", [0, 24, 54]),
        ("mpc.bus(2:3, 3) = [-2^2; 2^3^2];", [0, -4, 64]),
        ("mpc.bus(2:end, 3) = [2^-1; 8/4/2 ];", [0, 0.5, 1]),
        ("mpc.bus(:, 3) = 10./[1;2;5] - 1d0;", [9, 4, 1]),
        ("mpc.bus(1, [3 4]) = [135/sqrt(3) -1];", [135 / math.sqrt(3), 40, 90]),
        ("old = mpc.bus; mpc.bus(2, 3) = 0; mpc.bus(1, 3) = old(2, 3);", [40, 0, 90]),
        ("on = 0; if on\n for k = 1:2, x(k) = f(k); end\n mpc.bus(:, 3) = 0;\nend", [0, 40, 90]),
        ("%{\nmpc.bus(:, 3) = 0;\n%}\n% mpc.bus(:, 3) = 0;", [0, 40, 90]),
        ("mpc.bus_name = {'a%]'; 'it''s; ...'; \"c\"}; mpc.bus(1, 3) = 2;\nend", [2, 40, 90]),
    ],
)
def test_statements_have_matlabs_meaning(statements, loads):
    assert loads_after(statements) == pytest.approx(loads)


def test_index_functions_return_their_names_in_matpowers_order():
    names = ", ".join(f"n{place}" for place in range(1, 20))
    assert loads_after(f"[{names}] = idx_brch; mpc.bus(:, 3) = [n11; n12; n18];") == [11, 14, 12]
    assert loads_after(f"[{names}] = idx_gen; mpc.bus(:, 3) = [n10; n11; n15];") == [10, 22, 11]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = rand(3, 1);",
        "mpc.bus(:, PD) = 0;",
        "if 1, mpc.bus(:, 3) = 0; end",
        "if 0, x = 1; else mpc.bus(:, 3) = 0; end",
        "if 0",
        "for k = 1:3",
        "convert_units",
        "mpc.bus(2, :) = [];",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(5) = 1;",
        "mpc.bus(:, 3) /= 1000;",
        "mpc.bus(:, 3) = mpc.bus(:, 3)';",
        "mpc.bus(:, 3) = 1 / mpc.bus(:, 12);",
        "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) * [1 0; 0 1];",
        "mpc.bus(:, 3) = mpc.bus(:, 3) / mpc.bus(1, 10);",
        "mpc.bus(1, 3:4) = [1 - 2];",
        "mpc.bus(1, 3) = 2i;",
        "x = [1 2; 3];",
        "x = [1 2",
        "x = " + "(" * 2000 + "1" + ")" * 2000,
        "return; mpc.bus(:, 3) = 0;",
    ],
    ids=lambda statement: statement[:40],
)
def test_any_other_statement_is_refused_by_its_line(statement):
    with pytest.raises(sosopt.InputError, match=rf"x\.m, line {AFTER_RING}: "):
        loads_after(statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("function mpc", "function [baseMVA, bus, gen, branch]", "line 1: .* version 1"),
        ("'2'", "'1'", "mpc.version is not '2'"),
        ("mpc.baseMVA = 100;", "", "no numbers in mpc.baseMVA"),
        ("90 30 0 5", "90 30 0", "line 7: the row has 12 numbers"),
        ("90 30", "NaN 30", "line 7: column 3 of mpc.bus is NaN"),
        ("90 30", "90 x", "line 7: 'x' is no number"),
        ("20 35 0.01", "20 36 0.01", "line 16, to_bus: there is no bus 36"),
        ("2 0 0 3 0.02", "2 0 0 5 0.02", "line 20: NCOST is 5"),
        ("2 0 0 3 0.02", "3 0 0 3 0.02", "line 20: the cost model 3"),
        ("    2 0 0 3 0.02 25 50  0;\n", "", "has 1 rows, and needs 2 or 4"),
    ],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(sosopt.InputError, match=message):
        read_case(opf_tables("x", read_case_file("x.m", RING.replace(old, new))))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_what_is_written_reads_the_same(ending):
    fields = read_case_file(
        "x.m", (FEEDER + "mpc.bus_name = {\n'a'; % one\n'b'};").replace("\n", ending)
    ).fields
    again = read_case_file("y.m", case_file_text("9 lives", fields, ["a remark"])).fields
    assert again.keys() == fields.keys()
    assert all(np.array_equal(again[name], fields[name]) for name in fields)


@pytest.mark.parametrize("seed", range(10))
def test_a_damaged_file_is_a_case_or_an_input_error(seed):
    rng, read = np.random.default_rng(seed), 0
    pieces = [*"[](){};,'%=-.:\n ", "", "...", "Inf", "-Inf", "1e999", "0", "-1", "4", "1.5", "end", "mpc"]
    for text in (RING, FEEDER) * 50:
        words = text.split(" ")
        for place in rng.integers(len(words), size=2):
            words[place] = rng.choice(pieces) if words[place] else ""
        for convert, take in ((opf_tables, read_case), (feeder_tables, read_feeder)):
            with contextlib.suppress(sosopt.InputError):
                take(convert("x", read_case_file("x.m", " ".join(words))))
                read += 1
    assert 0 < read < 150
