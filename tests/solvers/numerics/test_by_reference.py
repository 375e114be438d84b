from typing import Any, NamedTuple

import numba
import numpy as np

from sosopt.solvers.numerics.by_reference import by_reference


@by_reference
class Inner(NamedTuple):
    is_on: bool
    values: Any


@by_reference
class Outer(NamedTuple):
    first: Inner
    factor: float
    second: Inner


@numba.njit
def scale(outer):
    if outer.first.is_on:
        outer.second.values[1, 0] = outer.factor * outer.first.values[2]


def test_compiled_code_reads_and_writes_the_arrays_of_nested_tuples_in_any_layout():
    for is_on, source, expected in [
        (True, np.arange(6.0), 5.0),
        (True, np.arange(6)[::2], 10.0),
        (False, np.arange(6.0), 0.0),
    ]:
        target = np.zeros((2, 2))
        scale(Outer(Inner(is_on, source), 2.5, Inner(False, target)))
        assert target.tolist() == [[0.0, 0.0], [expected, 0.0]]
