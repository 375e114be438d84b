"""Points with two objectives, both minimised."""

from __future__ import annotations

from collections.abc import Sequence

Pair = tuple[float, float]
_SAME = 1e-7  # two solves that end at one solution may differ by this share


def efficient(points: Sequence[Pair]) -> list[int]:
    """Return the indices of the points that no other dominates or repeats, by rising first objective."""
    kept: list[int] = []
    for place in sorted(range(len(points)), key=points.__getitem__):
        first, second = points[place]
        if kept and second >= points[kept[-1]][1] - _SAME * abs(second):
            continue
        while kept and first <= points[kept[-1]][0] + 1e-12 * abs(first):
            kept.pop()
        kept.append(place)
    return kept


def fuzzy_memberships(points: Sequence[Pair]) -> list[float]:
    """Return each point's share of all scores, where an objective scores 1 at its best and 0 at its worst."""
    scores = [0.0] * len(points)
    for values in zip(*points, strict=True):
        best, worst = min(values), max(values)
        for place, value in enumerate(values):
            scores[place] += (worst - value) / (worst - best) if worst > best else 1.0
    return [score / sum(scores) for score in scores]


def best_compromise(points: Sequence[Pair]) -> int | None:
    """Return the index of the point with the largest fuzzy membership.

    The two ends of a front always tie; then the one that gives up less wins.
    """
    if not points:
        return None
    memberships, bests = fuzzy_memberships(points), [min(values) for values in zip(*points, strict=True)]

    def given_up(place: int) -> float:
        return max(
            (value - best) / (abs(best) or 1e-12) for value, best in zip(points[place], bests, strict=True)
        )

    largest = max(memberships)
    return min((place for place, one in enumerate(memberships) if one >= largest - 1e-12), key=given_up)
