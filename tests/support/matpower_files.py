"""Two small MATPOWER files, made up for the tests."""

from pathlib import Path

RING = """function mpc = ring
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    10 3  0  0 0 0 1 1 0 0 1 1.06 0.94;
    20 2 40 10 0 0 1 1 0 0 1 1.06 0.94;
    35 1 90 30 0 5 1 1 0 0 1 1.06 0.94;
];
mpc.gen = [
    10 0 0 Inf -Inf 1 100 1 Inf 0;
    20 0 0  60  -60 1 100 1 120 5;
];
mpc.branch = [
    10 20 0.02 0.10 0.02  0 0 0 0    0 1 -360 360;
    10 35 0.03 0.15 0.02 62 0 0 0    0 1 -360 360;
    20 35 0.01 0.20 0    0  0 0 0.98 2 1 -30   30;
];
mpc.gencost = [
    2 0 0 3 0.01 12 100 0;
    2 0 0 3 0.02 25 50  0;
];
"""

FEEDER = """function mpc = street
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % in kW and kvar
    1 3   0   0 0 0 1 1 0 11 1 1   1;
    2 1 400 200 0 0 1 1 0 11 1 1.1 0.9;
    3 1 900 300 0 0 1 1 0 11 1 1.1 0.9;
    4 1 700 400 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [ % in ohms
    1 2 0.5 0.4 0 0 0 0 0 0 1 -360 360;
    2 3 1.5 0.9 0 0 0 0 0 0 1 -360 360;
    3 4 1.2 0.8 0 0 0 0 0 0 1 -360 360;
    1 4 2.0 2.0 0 0 0 0 0 0 0 -360 360;
];
mpc.gencost = [2 0 0 2 30 0];
define_constants;
ohms = (1e3 * mpc.bus(1, BASE_KV))^2 / (1e6 * mpc.baseMVA);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def written(text, *changes, name="case.m"):
    """In the working folder, after replacing each old text by the new one that follows it."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    Path(name).write_text(text, encoding="utf-8")
    return name
