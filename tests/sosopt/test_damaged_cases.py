"""Whatever is done to a case's files, reading ends in a valid case or in our own error."""

import dataclasses
import io
import math
import re
import zipfile

import numpy as np
import pytest
from matpower_files import FEEDER, RING

import sosopt
from sosopt.inputs.cases import open_case
from sosopt.outputs.exports import export_case
from sosopt.registry import PROBLEMS

SEED = 0
CASES = {
    "eld6poz": "eld",
    "eld10mf": "eld",
    "ded5": "eld",
    "bbded10": "bbded",
    "feeder16": "reconfig",
    "ieee30_facts": "opf",
}
SCRAPS = [
    *(bytes([mark]) for mark in b",;\t\n\r\"' -.()[]{}\0\xff01"),
    *b"nan inf -inf 1e999 1e-999 1e12 -1 1,234 1.234 (kW) (%) MW".split(),
    *b"Total #N/A null true [[1]] 00:30 unit a".split(),
    b"",
    b"9" * 5000,
]


def damaged(content, rng):
    """A few bytes, a cell, or a row."""
    kind = rng.integers(3)
    parts = re.findall([rb"(?s).{1,3}", rb"[\w.+-]+|[^\w.+-]+", rb"[^\n>]*[\n>]?"][kind], content)
    place, other = rng.integers(len(parts), size=2)
    place = place % 12 if rng.random() < 0.2 else place  # the header is where most can go wrong
    scrap = SCRAPS[rng.integers(len(SCRAPS))]
    parts[place : place + rng.choice([1, 1, 1, 0, 10**6])] = [parts[other] if rng.random() < 0.3 else scrap]
    return b"".join(parts)


def has_nan(value):
    if dataclasses.is_dataclass(value):
        value = list(vars(value).values())
    if isinstance(value, list | tuple):
        return any(map(has_nan, value))
    return (
        np.isnan(value).any()
        if isinstance(value, np.ndarray)
        else isinstance(value, float) and math.isnan(value)
    )


def is_read(problem, path):
    try:
        case = PROBLEMS[problem].read_case(open_case(path, PROBLEMS[problem]))
    except sosopt.InputError:
        return False
    assert not has_nan(case)
    for unit in case.units if problem in ("eld", "bbded") else ():
        assert unit.pmin_mw <= unit.pmax_mw
        assert unit.curves
    return True


@pytest.mark.parametrize("name", CASES)
def test_tables(tmp_path, name):
    rng, files, outcomes = np.random.default_rng(SEED), export_case(name, tmp_path / "case"), set()
    for _ in range(70):
        wholes = {path: path.read_bytes() for path in rng.choice(files, rng.integers(1, 3))}
        for path, whole in wholes.items():
            path.write_bytes(damaged(whole, rng))
        outcomes.add(is_read(CASES[name], tmp_path / "case"))
        for path, whole in wholes.items():
            path.write_bytes(whole)
    assert outcomes == {True, False}


@pytest.mark.parametrize("name", ["eld6poz", "feeder16"])
def test_workbooks(tmp_path, name):
    rng, (path,), outcomes = np.random.default_rng(SEED), export_case(name, tmp_path / "case.xlsx"), set()
    whole = path.read_bytes()
    archive = zipfile.ZipFile(io.BytesIO(whole))
    parts = {part: archive.read(part) for part in archive.namelist()}
    for _ in range(40):
        victim = rng.choice([part for part in parts if "sheet" in part or rng.random() < 0.2])
        texts = list(re.finditer(rb"(?<=<[vt]>)[^<]+", parts[victim]))
        if texts and rng.random() < 0.7:  # a cell's value, in markup that stays sound
            text = texts[rng.integers(len(texts))]
            content = parts[victim][: text.start()] + damaged(text[0], rng) + parts[victim][text.end() :]
        else:
            content = damaged(parts[victim], rng)
        with zipfile.ZipFile(path, "w") as copy:
            for part, kept in (parts | {victim: content}).items():
                copy.writestr(part, kept)
        if rng.random() < 0.1:
            path.write_bytes(damaged(whole, rng))
        outcomes.add(is_read(CASES[name], path))
    assert outcomes == {True, False}


@pytest.mark.parametrize(("problem", "text"), [("opf", RING), ("reconfig", FEEDER)], ids=["opf", "reconfig"])
def test_matpower_files(tmp_path, problem, text):
    rng, outcomes = np.random.default_rng(SEED), set()
    for _ in range(150):
        (tmp_path / "case.m").write_bytes(damaged(text.encode(), rng))
        outcomes.add(is_read(problem, tmp_path / "case.m"))
    assert outcomes == {True, False}


@pytest.mark.parametrize("statement", ["x = 1:1e9;", "k = 0 * (1:900000) + 1; x = mpc.bus(k, k);"])
def test_a_matpower_file_cannot_ask_for_a_huge_matrix(tmp_path, statement):
    (tmp_path / "case.m").write_text(RING + statement)
    with pytest.raises(sosopt.InputError, match="000,000"):
        sosopt.build("opf", tmp_path / "case.m")
