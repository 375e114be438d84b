"""Validate plain SOS where the answer is known: without valve points, Ipopt's optimum is global."""

import sosopt

units = {
    "unit": [1, 2, 3],
    "pmin": [150, 100, 50],
    "pmax": [600, 400, 200],
    "c0": [561, 310, 78],
    "c1": [7.92, 7.85, 7.97],
    "c2": [0.001562, 0.00194, 0.00482],
}
case = {"name": "three smooth units", "units": units, "demand_mw": 850}
comparison = sosopt.compare("eld", case, methods=["sos", "ipopt"], trials=10, iterations=100)
print(comparison)

excess = comparison.methods["sos"]["worst"] - comparison.methods["ipopt"]["best"]
print(f"The worst run of SOS lies {excess:.1e} $/h from Ipopt's optimum.")
assert abs(excess) < 1e-3
