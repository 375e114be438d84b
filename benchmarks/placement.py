"""Times DG placement beside plain SOS, which is how the paper solves it."""

from __future__ import annotations

from collections.abc import Iterator

from common import Figure

SEEDS = 20
OPTIMA = {
    ("feeder33_kashem", "loss"): 72.7869,
    ("feeder33_kashem", "deviation"): 0.00065704,
    ("feeder33_kashem", "stability"): 1.029288,
    ("feeder69", "loss"): 70.9983,
    ("feeder69", "deviation"): 0.00019745,
    ("feeder69", "stability"): 1.023469,
}


def three_units() -> Iterator[Figure]:
    import sosopt

    for (case, objective), optimum in OPTIMA.items():
        counts = {}
        for method in ("hybrid", "sos"):
            options = {"objective": objective, "method": method, "no_bound": True}
            results = [sosopt.solve("dg", case, seed=seed, **options) for seed in range(SEEDS)]
            hits = sum(abs(r.objective / optimum - 1) <= 1e-4 and r.seconds < 10 for r in results)
            counts[method] = hits, f"{hits} of {SEEDS} seeds, {max(r.seconds for r in results):.1f} s"
        proved = sosopt.solve("dg", case, objective=objective, time_limit=120)
        yield Figure(
            f"Three units on {case}, {objective}",
            f"{counts['hybrid'][1]}; {proved.objective:.7g} {proved.status} in {proved.seconds:.1f} s",
            f"plain SOS: {counts['sos'][1]}",
            "19 seeds in 10 s" + ", gap under 0.1 %" * (objective == "loss"),
            counts["hybrid"][0] >= 19 and proved.gap <= 1e-3 and proved.bound <= optimum * (1 + 3e-5),
        )


def ten_units() -> Iterator[Figure]:
    import sosopt

    for case in ("feeder136", "feeder415"):
        ours = sosopt.solve("dg", case, units=10, time_limit=60)
        peers_kw = [
            sosopt.solve(
                "dg", case, units=10, method="sos", seed=seed, max_evaluations=10**9, time_limit=60
            ).objective
            for seed in range(3)
        ]
        mean_kw = sum(peers_kw) / len(peers_kw)
        yield Figure(
            f"Ten units on {case}",
            f"{ours.objective:.4f} kW, {ours.status}, {ours.seconds:.1f} s",
            "plain SOS, 60 s: " + ", ".join(f"{kw:.4f}" for kw in peers_kw),
            "better than its mean, unless that is the proved optimum",
            ours.seconds < 60
            and (
                ours.objective < mean_kw - 1e-4
                or (ours.status == "optimal" and ours.objective <= mean_kw + 1e-4)
            ),
        )


def studies() -> Iterator[Figure]:
    import sosopt

    for sources in ("solar", "wind", "solar,wind,solar"):
        result = sosopt.solve("dg", "feeder69", uncertain=sources)
        yield Figure(
            f"feeder69 with `--uncertain {sources}`",
            f"{result.objective:.4f} kW, gap {result.gap:.1%}, {result.seconds:.1f} s",
            "",
            "under 60 s",
            result.seconds < 60,
        )
    front = sosopt.pareto("dg", "feeder33_kashem", objectives="loss,deviation", points=21)
    ends = {"loss": front.points[0], "deviation": front.points[-1]}
    is_whole = all(
        abs(point["values"][name] / OPTIMA["feeder33_kashem", name] - 1) <= 1e-4
        for name, point in ends.items()
    )
    proved = sum(point["status"] == "optimal" for point in front.points)
    yield Figure(
        "Loss against deviation on feeder33_kashem",
        f"{len(front.points)} points, {proved} optimal, {front.seconds:.1f} s",
        "",
        "under 60 s, from optimum to optimum",
        is_whole and front.seconds < 60,
    )
