"""Dispatch a fleet from a data frame, over a range of demands."""

import pandas

import sosopt

units = pandas.DataFrame(
    {
        "unit": ["Coal", "Oil", "Gas"],
        "pmin": [100, 100, 50],
        "pmax": [600, 400, 200],
        "c0": [561, 310, 78],
        "c1": [7.92, 7.85, 7.97],
        "c2": [0.001562, 0.00194, 0.00482],
        "valve_amp": [300, 200, 150],
        "valve_freq": [0.0315, 0.042, 0.063],
    }
)  # the three-unit system of Sinha et al. (2003), with names of our own
zones = pandas.DataFrame({"unit": ["Coal"], "low": [280], "high": [320]})

for demand_mw in (500, 850, 1150, 1250):
    result = sosopt.solve("eld", {"units": units, "zones": zones}, demand=demand_mw)
    if result.solution is None:
        print(f"{demand_mw:>5} MW  {result.status}: {result.message}")
    else:
        outputs = ", ".join(f"{p_mw:.1f}" for p_mw in result.solution["p_mw"])
        print(f"{demand_mw:>5} MW  {result.status}: {result.objective:,.2f} $/h at {outputs} MW")
