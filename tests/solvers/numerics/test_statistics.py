import itertools
import math

import numpy as np
import pytest

from sosopt.solvers.numerics.statistics import Sample, holm, rank_tests


def test_holms_correction_gives_the_values_of_its_definition():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.6, 0.7]) == [1.0, 1.0]


@pytest.mark.parametrize("seed", range(5))
def test_the_rank_test_matches_all_permutations(seed):
    random = np.random.default_rng(seed)
    one, other = random.normal(size=5).tolist(), (random.normal(size=6) + 1).tolist()
    both = one + other

    def wins(first):
        return sum(a < b for a in first for b in both if b not in first)

    extremes = [abs(wins(part) - 15) >= abs(wins(one) - 15) for part in itertools.combinations(both, 5)]
    (test,) = rank_tests({"a": Sample(one, True), "b": Sample(other, True)})
    assert (test.p_value, test.superiority) == pytest.approx((np.mean(extremes), wins(one) / 30))


def test_a_deterministic_answer_is_no_sample_and_infeasible_runs_rank_last():
    runs = Sample([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, math.inf], True)
    first, second = rank_tests({"a": runs, "b": Sample([9.0], False), "c": Sample([0.0], False)})
    assert (first.test, first.p_value, first.better) == ("sign", pytest.approx(2 * 8 / 128), None)
    assert (second.p_holm, second.better) == (pytest.approx(2 * 2 / 128), "c")


def test_last_digits_decide_nothing():
    near = [Sample([100 + shift + 1e-9 * step for step in range(30)], True) for shift in (0, 1e-6)]
    (test,) = rank_tests(dict(zip("ab", near, strict=True)))
    assert (test.p_holm, test.superiority, test.better) == (1.0, 0.5, None)
