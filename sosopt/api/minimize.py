"""`minimize`: plain SOS or PSO on a function, with the conventions of `scipy.optimize`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import Settings, checked_choice, checked_number

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

    from sosopt.solvers.search.engine import Search

_MESSAGES = {
    "iterations": "All iterations are done.",
    "max_evaluations": "All evaluations are used.",
    "time_limit": "The time limit is reached.",
    "bound_reached": "The target is reached.",
    "callback": "The callback asked to stop.",
    "interrupted": "Interrupted.",
}


def minimize(
    function: Callable[..., float],
    bounds: Any,
    args: tuple[Any, ...] = (),
    *,
    method: str = "sos",
    integrality: Any = None,
    constraints: Any = (),
    seed: int | None = 0,
    population: int = 50,
    iterations: int | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    callback: Callable[[OptimizeResult], object] | None = None,
) -> OptimizeResult:
    """Search for the least `function(x, *args)` within `bounds`, a list of (low, high) or a `Bounds`.

    `integrality` and `constraints` are as in SciPy. The search stops at the first of `iterations`,
    `max_evaluations` (200,000 if neither is given), `time_limit` in seconds, and a feasible value at or
    below `target`. `callback` gets the result so far after each iteration, and stops the search by
    returning True or raising StopIteration. `success` means feasible, and is no claim of optimality.
    """
    from scipy.optimize import OptimizeResult

    from sosopt.solvers.search.engine import Search
    from sosopt.solvers.search.user_function import function_landscape, violations

    checked_choice("method", method, ("sos", "pso"))
    if not callable(function) or not (callback is None or callable(callback)):
        raise InputError("function and callback: must be callable")
    settings = Settings(
        seed=0 if seed is None else seed,
        population=population,
        iterations=iterations,
        max_evaluations=max_evaluations,
        time_limit=math.inf if time_limit is None else time_limit,
    )
    goal = -math.inf if target is None else checked_number("target", target, least=-math.inf, most=math.inf)
    landscape, limits = function_landscape(function, bounds, args, integrality, constraints)
    search = Search(
        landscape,
        algorithm=method,
        population=settings.population or 50,
        seed=settings.seed,
        iterations=settings.iterations,
        max_evaluations=settings.max_evaluations,
    )

    def result_so_far() -> OptimizeResult:
        return OptimizeResult(
            x=search.best_genes, fun=search.best_objective, nfev=search.evaluations, nit=search.iterations
        )

    def after_iteration(_: Search) -> object:
        try:
            return callback and callback(result_so_far())
        except StopIteration:
            return True

    clock, reason = Clock(settings.time_limit), "interrupted"
    with clock.catching_ctrl_c():
        reason = search.run(clock, target=goal, callback=after_iteration if callback else None)
    result = result_so_far()
    result.success = search.best_violation == 0.0
    result.message = _MESSAGES[reason]
    if not result.success:
        result.message += " No feasible point with a value was found."
    result.maxcv = float(violations(limits, result.x).max(initial=0.0))
    result.history = search.history
    return result
