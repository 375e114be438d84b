"""Tests between the outcomes of methods. A score is minimised, and infinite for an infeasible run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

SIGNIFICANCE = 0.05
TIE = 1e-7  # scores this close, relatively, differ by a solver's tolerance and no more


class Sample(NamedTuple):
    scores: Sequence[float]
    is_random: bool


class RankTest(NamedTuple):
    methods: tuple[str, str]
    test: str
    superiority: float  # the chance that a run of the first beats one of the second, with ties as a half
    p_value: float
    p_holm: float
    better: str | None


def rank_tests(samples: Mapping[str, Sample]) -> list[RankTest]:
    """Test each pair of methods for a difference, two-sided, with Holm's correction.

    A pair needs a random method with two runs at least.
    """
    usable = {name: one for name, one in samples.items() if len(one.scores) >= 1 + one.is_random}
    pairs = [
        pair for pair in itertools.combinations(usable, 2) if any(usable[name].is_random for name in pair)
    ]
    found = [_test(usable[first], usable[second]) for first, second in pairs]
    corrected = holm([p_value for *_, p_value in found])
    return [
        RankTest(pair, *test, p_holm, pair[test[1] < 0.5] if p_holm <= SIGNIFICANCE else None)
        for pair, test, p_holm in zip(pairs, found, corrected, strict=True)
    ]


def _test(first: Sample, second: Sample) -> tuple[str, float, float]:
    """Return the test's name, the first sample's superiority, and the p-value.

    Two random methods get Mann and Whitney's test; one against a deterministic method gets the sign test.
    """
    from scipy import stats

    level = _levels([*first.scores, *second.scores])
    one, other = ([level[score] for score in sample.scores] for sample in (first, second))
    if first.is_random and second.is_random:
        if len({*one, *other}) == 1:
            return "mann_whitney", 0.5, 1.0
        losses, p_value = stats.mannwhitneyu(one, other)
        return "mann_whitney", 1.0 - float(losses) / (len(one) * len(other)), float(p_value)
    # Copies of a deterministic answer are no sample. The other method's runs are counted on its two sides.
    pairs = list(
        itertools.product(one if first.is_random else one[:1], other if second.is_random else other[:1])
    )
    wins, losses = sum(a < b for a, b in pairs), sum(a > b for a, b in pairs)
    p_value = stats.binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
    return "sign", 0.5 + (wins - losses) / (2 * len(pairs)), float(p_value)


def _levels(scores: Sequence[float]) -> dict[float, int]:
    """Return a rank for each score, equal for scores that tie within the solvers' tolerance."""
    levels, least, level = {}, -math.inf, 0
    for score in sorted(set(scores)):
        if not math.isclose(score, least, rel_tol=TIE, abs_tol=1e-9):
            least, level = score, level + 1
        levels[score] = level
    return levels


def holm(p_values: Sequence[float]) -> list[float]:
    """Return the p-values corrected for multiple tests by Holm's step-down method."""
    corrected, highest = [1.0] * len(p_values), 0.0
    for rank, place in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        highest = max(highest, (len(p_values) - rank) * p_values[place])
        corrected[place] = min(highest, 1.0)
    return corrected
