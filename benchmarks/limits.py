"""Each problem at ten times its usual size: growth, the time limit, and Ctrl-C."""

from __future__ import annotations

import contextlib
import json
import signal
import sys
import time
from collections.abc import Iterator
from typing import Any

from common import Figure, run_measured
from generated import SCALED

METHODS = ("hybrid", "exact", "ipopt", "sos", "pso")
LIMITS_S = (0.3, 3.0)
CTRL_C_AFTER_S = (1.0, 3.0)


def measured(*arguments: object) -> tuple[Any, float]:
    _, peak_mb, printed, _ = run_measured([sys.executable, __file__, *map(str, arguments)], {})
    return json.loads(printed), peak_mb


def growth() -> Iterator[Figure]:
    for name, (_, _, size, word) in SCALED.items():
        measured("solve", name, 1)  # which compiles
        (usual, usual_mb), (large, large_mb) = measured("solve", name, 1), measured("solve", name, 10)
        yield Figure(
            f"{name}, {10 * size:,} {word}",
            described(large, large_mb),
            f"{size} {word}: {described(usual, usual_mb)}",
            "a bound, under 1 GB",
            large["gap"] is not None and large_mb < 1000,
        )


def described(result: dict[str, Any], peak_mb: float) -> str:
    gap = "optimal" if result["status"] == "optimal" else f"gap {100 * (result['gap'] or 0):.2g} %"
    return f"{gap}, {result['seconds']:.1f} s, {peak_mb:.0f} MB"


def stopping() -> Iterator[Figure]:
    for name, (_, _, size, word) in SCALED.items():
        overruns, waits = measured("stop", name, 10)[0]
        worst_s = max(over for _, over in overruns)
        yield Figure(
            f"Stopping {name}, {10 * size:,} {word}",
            f"at most {worst_s:.1f} s over the limit, {max(waits):.1f} s after Ctrl-C",
            "",
            "10 % + 2 s, and 2 s",
            all(over <= 0.1 * limit_s + 2 for limit_s, over in overruns) and max(waits) <= 2,
        )


def stop_each_method(problem: str, case: Any) -> tuple[list[tuple[float, float]], list[float]]:
    import sosopt

    # The handler of an alarm waits for a solver just as that of Ctrl-C does.
    signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    overruns, waits = [], []
    for method in METHODS:
        options = {"method": method, "max_evaluations": 10**9}
        sosopt.solve(problem, case, time_limit=max(LIMITS_S), **options)  # which imports and compiles
        for limit_s in LIMITS_S:
            started = time.perf_counter()
            sosopt.solve(problem, case, time_limit=limit_s, **options)
            overruns.append((limit_s, time.perf_counter() - started - limit_s))
        for after_s in CTRL_C_AFTER_S:
            started = time.perf_counter()
            signal.setitimer(signal.ITIMER_REAL, after_s)
            with contextlib.suppress(KeyboardInterrupt):
                sosopt.solve(problem, case, **options)
                signal.setitimer(signal.ITIMER_REAL, 0)
            waits.append(max(time.perf_counter() - started - after_s, 0.0))
    return overruns, waits


def main(job: str, name: str, times: str) -> Any:
    import sosopt

    problem, make, *_ = SCALED[name]
    case = make(int(times))
    return sosopt.solve(problem, case).to_dict() if job == "solve" else stop_each_method(problem, case)


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
