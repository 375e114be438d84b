import itertools
import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from feeders import bundled_tables, random_feeder
from placements import flows

import sosopt


@pytest.mark.parametrize(
    ("case", "count", "worst", "boundaries", "classes", "dg", "worst_with_dg"),
    [
        (
            "feeder33_kashem",
            31,
            0.6674,
            [0.6996, 0.7748],
            [11, 16, 4],
            {7: 1500, 13: 953.5, 31: 1263.1},
            0.9111,
        ),
        ("feeder69", 67, 0.6833, [0.7444, 0.8912], [51, 9, 7], {14: 882.7, 63: 1500, 57: 1129.3}, 0.8465),
    ],
)
def test_reference_studies(case, count, worst, boundaries, classes, dg, worst_with_dg):
    study = sosopt.contingency(case, dg=dg)
    assert (len(study.outages), list(study.counts.values())) == (count, classes)
    found = [study.worst_vsi, *study.boundaries, study.with_dg["worst_vsi"]]
    assert found == pytest.approx([worst, *boundaries, worst_with_dg], abs=5e-5)
    assert [outage["branch"] for outage in study.blackouts] == [1]


def test_the_classes_have_the_least_spread_of_all_splits():
    study = sosopt.contingency("feeder84")
    indices = np.array([outage["vsi"] for outage in study.outages])
    cuts = min(
        itertools.combinations(range(1, indices.size), 2),
        key=lambda cuts: sum(part.var() * part.size for part in np.split(indices, cuts)),
    )
    assert study.boundaries == pytest.approx([indices[cut - 1] for cut in cuts])


@pytest.mark.parametrize("seed", range(10))
def test_each_outage_matches_a_power_flow_of_what_is_left(seed):
    case = random_feeder(np.random.default_rng(seed), buses=10, generation=True, stress=0.5)
    buses, branches = pandas.DataFrame(case["buses"]), pandas.DataFrame(case["branches"])
    study = sosopt.contingency(case)
    assert len(study.outages) + len(study.blackouts) == branches.closed.sum()
    for outage in study.outages:
        left, kept = branches.query("closed == 1 and branch != @outage['branch']"), set(case["source_buses"])
        for ends in zip(left.from_bus, left.to_bus, strict=True):  # each bus comes after its feeder
            kept |= set(ends) if kept & set(ends) else set()
        places, left = {bus: place for place, bus in enumerate(sorted(kept))}, left.query("to_bus in @kept")
        left = left.assign(from_bus=left.from_bus.map(places), to_bus=left.to_bus.map(places))
        tables = {"buses": buses.loc[sorted(kept)], "branches": left}
        rest = case | {name: {key: table[key].to_numpy() for key in table} for name, table in tables.items()}
        indices, voltages, _ = flows(rest, np.zeros((1, len(kept))))
        assert (outage["vsi"], outage["vmin_pu"]) == pytest.approx((1 / indices[0, 2], voltages.min()))
        assert outage["lost_load_kw"] == pytest.approx(buses.drop(index=list(kept)).p_kw.sum())


def test_a_collapse_ranks_first():
    case = bundled_tables("feeder33") | {"base_kv": 6.0}
    first = sosopt.contingency(case).outages[0]
    assert (first["status"], first["vsi"], first["class"]) == ("collapsed", 0.0, "emergency")


def test_the_command_takes_boundaries_and_units(cli):
    line = "contingency feeder33_kashem --boundaries 0.695,0.7185 --dg 13:800"
    assert "emergency" in cli(f"{line} --output outages.csv --plot outages.png").stdout
    printed, table = json.loads(cli(f"{line} --json").stdout), pandas.read_csv("outages.csv")
    assert printed["counts"] == {"emergency": 10, "intermediate": 2, "secure": 19}
    assert table.with_dg_vsi.tolist() == pytest.approx([row["with_dg"]["vsi"] for row in printed["outages"]])
    assert Path("outages.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("given", "message"), [("0.7", "two numbers"), ("0.8,0.7", "lower comes first")])
def test_bad_boundaries(given, message):
    with pytest.raises(sosopt.InputError, match=message):
        sosopt.contingency("feeder33", boundaries=given)
