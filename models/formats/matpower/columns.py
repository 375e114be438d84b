"""MATPOWER's names for the columns of its matrices."""

from __future__ import annotations

_ORDERS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT "
    "MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
}
NAMES = {field: order.split() for field, order in _ORDERS.items()}
BUS, GEN, BRANCH, COST = NAMES.values()
LEAST_WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4}
INPUT_WIDTHS = {"bus": 13, "gen": 21, "branch": 13}  # further columns hold results
PLACES = {name: place for names in NAMES.values() for place, name in enumerate(names)}

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
CONSTANTS = {name: place + 1 for name, place in PLACES.items()} | {
    "PQ": PQ,
    "PV": PV,
    "REF": REFERENCE,
    "NONE": ISOLATED,
    "PW_LINEAR": PIECEWISE,
    "POLYNOMIAL": POLYNOMIAL,
}
# The names that each function returns, in an order that is not that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": ["PQ", "PV", "REF", "NONE", *BUS],
    "idx_gen": [*GEN[:10], *GEN[21:], *GEN[10:21]],
    "idx_brch": [*BRANCH[:11], *BRANCH[13:19], *BRANCH[11:13], *BRANCH[19:]],
    "idx_cost": ["PW_LINEAR", "POLYNOMIAL", *COST],
}
