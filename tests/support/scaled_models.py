"""Random models in disguise: other units, shifted arguments, and terms in equal forms.

Each has a plain NumPy twin, whose optimum comes from a grid and SciPy, and so owes nothing to sosopt.
"""

import functools
import itertools
import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from random_models import at, random_affine
from scipy import optimize

NUMPY = SimpleNamespace(exp=np.exp, log=np.log, sqrt=np.sqrt, sin=np.sin, cos=np.cos)
# Equal forms of each term, for a and b within +-10 and any k > 0. `m` is pyomo.environ or NUMPY.
TERMS = (
    (lambda m, a, b, k: a * b, lambda m, a, b, k: (k * a) * b / k, lambda m, a, b, k: (a + 1) * b - b),
    (lambda m, a, b, k: a * a - 1.5 * a * b + b * b, lambda m, a, b, k: (a - 0.75 * b) ** 2 + 0.4375 * b**2),
    (lambda m, a, b, k: (a - b) ** 2, lambda m, a, b, k: (k * a - k * b) ** 2 / k**2),
    (
        lambda m, a, b, k: a**3 / 4,
        lambda m, a, b, k: (k * a) ** 3 / (4 * k**3),
        lambda m, a, b, k: a * a**2 / 4,
    ),
    (lambda m, a, b, k: a**4 / 10, lambda m, a, b, k: ((k * a) ** 2) ** 2 / (10 * k**4)),
    (lambda m, a, b, k: m.exp(a / 2), lambda m, a, b, k: m.exp(a / 2 + math.log(k)) / k),
    (lambda m, a, b, k: 2 ** (b / 2), lambda m, a, b, k: k * 2 ** (b / 2 - math.log2(k))),
    (lambda m, a, b, k: m.log(a**2 + 0.5), lambda m, a, b, k: m.log(k * a**2 + 0.5 * k) - math.log(k)),
    (lambda m, a, b, k: m.log(a + 12), lambda m, a, b, k: m.log(k * (a + 12)) - math.log(k)),
    (lambda m, a, b, k: 1e4 * (m.log(a + 1e4) - math.log(1e4)), lambda m, a, b, k: 1e4 * m.log(a / 1e4 + 1)),
    (
        lambda m, a, b, k: (a + 12) * m.log(a + 12) / 3,
        lambda m, a, b, k: (k * (a + 12)) * m.log(k * (a + 12)) / (3 * k) - (a + 12) * math.log(k) / 3,
    ),
    (lambda m, a, b, k: m.sqrt(abs(a) + 0.1), lambda m, a, b, k: (abs(k * a) + 0.1 * k) ** 0.5 / k**0.5),
    (lambda m, a, b, k: (a + 12) ** 0.6, lambda m, a, b, k: (k * (a + 12)) ** 0.6 / k**0.6),
    (lambda m, a, b, k: 10 / (a - 12), lambda m, a, b, k: 10 * k * (k * a - 12 * k) ** -1),
    (lambda m, a, b, k: (a / 12 + 1) ** -3, lambda m, a, b, k: (12 * k) ** 3 * (k * (a + 12)) ** -3),
    (lambda m, a, b, k: b / (1 + a**2), lambda m, a, b, k: k * b / (k + k * a**2)),
    (lambda m, a, b, k: abs(a + b), lambda m, a, b, k: abs(k * a + k * b) / k),
    (lambda m, a, b, k: 2 * m.sin(2 * a), lambda m, a, b, k: 2 * m.cos(2 * a + 199.5 * math.pi)),
    (lambda m, a, b, k: b * m.cos(a), lambda m, a, b, k: (k * b) * m.sin(a + math.pi / 2) / k),
    (
        lambda m, a, b, k: abs(3 * m.sin(1.5 * a)),
        lambda m, a, b, k: 3 * abs(k * m.sin(1.5 * a + math.pi)) / k,
    ),
)


class Disguised(NamedTuple):
    model: pyo.ConcreteModel
    optimum: float
    """The objective at the best feasible point that the twin's search found. No bound may pass it."""
    unit: float
    """What the objective was multiplied by."""
    plain_violation: object
    """Gives the most by which the model's values break the twin's rows and bounds."""


def _factor(rng):
    return float(10 ** rng.uniform(-6, 9)) if rng.random() < 0.8 else 1.0


def _random_function(rng, size):
    """A function (m, x, is_plain) of the plain variables."""
    linear, parts = [*rng.normal(size=size).tolist(), 0.0], []
    for _ in range(rng.integers(0 if rng.random() < 0.3 else 1, 4)):
        forms = TERMS[rng.integers(len(TERMS))]
        weight, other = float(rng.normal()), forms[rng.integers(len(forms))]
        parts.append((weight, forms[0], other, random_affine(rng, size), random_affine(rng, size)))
    factors = [_factor(rng) for _ in parts]
    return lambda m, x, is_plain=True: (
        at(linear, x)
        + sum(
            weight * (plain if is_plain else other)(m, at(a, x), at(b, x), k)
            for (weight, plain, other, a, b), k in zip(parts, factors, strict=True)
        )
    )


def _refined(objective, rows, start, low, high, integer):
    """The objective near a grid point, after a local search that keeps the rows exactly."""
    limits = optimize.Bounds(np.where(integer, start, low), np.where(integer, start, high))
    sides = [
        {"type": "ineq", "fun": lambda x, f=function, s=side, end=end: s * (f(NUMPY, x) - end) - 1e-10}
        for function, lower, upper in rows
        for side, end in ((1, lower), (-1, upper))
        if math.isfinite(end)
    ]
    if integer.all():
        return math.inf
    found = optimize.minimize(objective, start, method="SLSQP", bounds=limits, constraints=sides, tol=1e-12).x
    found = np.clip(found, limits.lb, limits.ub)
    return (
        objective(found) if all(lower <= f(NUMPY, found) <= upper for f, lower, upper in rows) else math.inf
    )


def _disguised_variables(model, rng, low, high, integer, *, by_rows=0.15):
    """Add variables that are (plain + shift) * factor, and return the plain ones as expressions."""
    model.x, model.rows = pyo.Var(range(len(low))), pyo.ConstraintList()
    plain = []
    for variable, start, end, whole in zip(model.x.values(), low, high, integer, strict=True):
        factor = 1.0 if whole else _factor(rng)
        shift = float(round(10 ** rng.uniform(0, 5))) * (rng.random() < 0.4)
        variable.domain = pyo.Integers if whole else pyo.Reals
        plain.append(variable / factor - shift)
        if math.isinf(end - start) and shift:  # nothing else would say where to look
            variable.value = shift * factor
        if math.isfinite(end - start) and rng.random() < by_rows:
            _add_row(model, rng, float(start), plain[-1], float(end))
        else:
            variable.bounds = (float(start) + shift) * factor, (float(end) + shift) * factor
    return plain


def _add_row(model, rng, lower, body, upper):
    weight = _factor(rng)
    model.rows.add((weight * lower, weight * body, weight * upper))


def _finished(model, rng, plain, stated, objective, rows, low, high, least):
    """Add the objective, which is `stated` in the model and `objective` in the twin, to be minimised."""
    sense, unit = int(rng.choice([1, -1])), _factor(rng)
    if rng.random() < 0.3:  # by way of an equality and an unbounded variable, as in MINLPLib
        model.value, own_unit = pyo.Var(), _factor(rng)
        model.definition = pyo.Constraint(expr=_factor(rng) * (stated - model.value / own_unit) == 0)
        stated = model.value / own_unit
    model.objective = pyo.Objective(expr=sense * unit * stated, sense=sense)

    def plain_violation():
        x = np.array([pyo.value(one) for one in plain])
        by_row = ((lower - f(NUMPY, x), f(NUMPY, x) - upper) for f, lower, upper in rows)
        untied = abs(sense * model.objective() / unit - objective(x)) / max(abs(least), 1.0)
        return max(untied, *(low - x), *(x - high), *itertools.chain(*by_row))

    return Disguised(model, sense * unit * float(least), unit, plain_violation)


def nonconvex(rng):
    """One to three variables, with random terms in the objective and in up to two rows."""
    size = int(rng.integers(1, 4))
    low, integer = rng.integers(-4, 2, size), rng.random(size) < 0.3
    high = low + rng.integers(1, 6, size)
    axes = [
        np.arange(a, b + 1.0) if whole else np.linspace(a, b, int(40_000 ** (1 / size)))
        for a, b, whole in zip(low, high, integer, strict=True)
    ]
    grid = np.array(np.meshgrid(*axes)).reshape(size, -1)
    model = pyo.ConcreteModel()
    plain = _disguised_variables(model, rng, low, high, integer)
    rows, allowed = [], np.ones(grid.shape[1], bool)
    for _ in range(rng.integers(0, 3)):
        function = _random_function(rng, size)
        values = function(NUMPY, grid)
        lower, upper = np.quantile(values[allowed], [0.2, 0.7], method="nearest") + np.array([-1e-3, 1e-3])
        lower = float(lower) if rng.random() < 0.3 else -math.inf
        rows.append((function, lower, float(upper)))
        _add_row(model, rng, lower, function(pyo, plain, False), float(upper))
        allowed &= (lower <= values) & (values <= upper)
    function = _random_function(rng, size)
    objective = functools.partial(function, NUMPY)
    scores = np.where(allowed, objective(grid), np.inf)
    least = min(scores.min(), _refined(objective, rows, grid[:, scores.argmin()], low, high, integer))
    return _finished(model, rng, plain, function(pyo, plain, False), objective, rows, low, high, least)


def separable(rng):
    """A sum of up to twelve curves, each with a wave and a small term under a large weight."""
    size = int(rng.integers(2, 13))
    low, high = np.zeros(size), np.full(size, 400.0)

    def random_curve():
        offset, power = rng.uniform(40, 200), int(rng.choice([1, 2, 3, 4]))
        weight, slope = rng.uniform(100, 900) * offset**power, rng.uniform(0.2, 2)
        height, rate, is_kinked = rng.uniform(20, 150), rng.uniform(0.03, 0.09), rng.random() < 0.5
        wave = abs if is_kinked else lambda x: x
        return lambda m, x: weight * (x + offset) ** -power + slope * x + height * wave(m.sin(rate * x))

    curves, grid, least = [random_curve() for _ in range(size)], np.linspace(0, 400, 8001), 0.0
    for curve in curves:
        near = grid[curve(NUMPY, grid).argmin()]
        for reach in (0.05, 1e-4, 2e-7):
            fine = np.clip(near + np.linspace(-reach, reach, 1001), 0, 400)
            near = fine[curve(NUMPY, fine).argmin()]
        least += curve(NUMPY, near)

    def total(m, x):
        return sum(curve(m, one) for curve, one in zip(curves, x, strict=True))

    model = pyo.ConcreteModel()
    plain = _disguised_variables(model, rng, low, high, [False] * size)
    return _finished(
        model, rng, plain, total(pyo, plain), functools.partial(total, NUMPY), [], low, high, least
    )


def _linear(weights):
    return lambda m, x: sum(float(weight) * one for weight, one in zip(weights, x, strict=True) if weight)


def linear(rng):
    """A MILP of up to twelve variables, which SciPy solves in its plain units."""
    size = int(rng.integers(3, 13))
    integer = rng.random(size) < 0.6
    low = rng.integers(-3, 1, size)
    high = low + rng.integers(1, 6, size)
    inside, costs = rng.integers(low, high + 1), rng.normal(size=size)
    matrix = rng.normal(size=(rng.integers(1, 7), size)) * (rng.random(size) < 0.8)
    matrix[:, 0] += 0.1
    upper = matrix @ inside + rng.uniform(0.01, 2, len(matrix))
    model = pyo.ConcreteModel()
    plain = _disguised_variables(model, rng, low, high, integer)
    rows = [(_linear(row), -math.inf, float(limit)) for row, limit in zip(matrix, upper, strict=True)]
    for function, lower, limit in rows:
        _add_row(model, rng, lower, function(pyo, plain), limit)
    limits = optimize.LinearConstraint(matrix, ub=upper)
    options = {"constraints": limits, "options": {"mip_rel_gap": 0}}
    best = optimize.milp(costs, integrality=integer, bounds=(low, high), **options).x.round()
    # The integers are made whole, and the rest is solved again without a MILP's tolerance.
    least = optimize.milp(
        costs, bounds=(np.where(integer, best, low), np.where(integer, best, high)), **options
    ).fun
    function = _linear(costs)
    return _finished(
        model, rng, plain, function(pyo, plain), functools.partial(function, NUMPY), rows, low, high, least
    )


CONVEX = (  # (value, slope), for any argument
    (lambda m, a: a**2, lambda a: 2 * a),
    (lambda m, a: a**4, lambda a: 4 * a**3),
    (lambda m, a: m.exp(a) + m.exp(-a), lambda a: 2 * math.sinh(a)),
)


def convex(rng):
    """A convex model without bounds, whose costs make a random point meet the KKT conditions."""
    size = int(rng.integers(1, 7))
    best, low, high = rng.normal(size=size), np.full(size, -np.inf), np.full(size, np.inf)
    axes = np.eye(size) + rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.3) / 3
    parts = [(_linear(axis), rng.normal(), *CONVEX[rng.integers(len(CONVEX))]) for axis in axes]
    matrix = rng.normal(size=(rng.integers(0, size + 1), size))
    prices = rng.uniform(0, 2, len(matrix)) * (rng.random(len(matrix)) < 0.7)
    slopes = np.array([slope(along(NUMPY, best) + offset) for along, offset, _, slope in parts])
    costs = _linear(-slopes @ axes - prices @ matrix)

    def total(m, x):
        return costs(m, x) + sum(value(m, along(m, x) + offset) for along, offset, value, _ in parts)

    model = pyo.ConcreteModel()
    plain = _disguised_variables(model, rng, low, high, [False] * size)
    rows = [
        (_linear(row), -math.inf, float(row @ best + (price == 0)))
        for row, price in zip(matrix, prices, strict=True)
    ]
    for function, lower, upper in rows:
        _add_row(model, rng, lower, function(pyo, plain), upper)
    objective = functools.partial(total, NUMPY)
    return _finished(model, rng, plain, total(pyo, plain), objective, rows, low, high, objective(best))


KINDS = (*[nonconvex] * 6, separable, linear, linear, convex)


def disguised_model(seed):
    """A feasible model whose variables, rows and objective are each scaled by 1e-6 to 1e9."""
    return KINDS[seed % len(KINDS)](np.random.default_rng(seed))


def false_claim(result, disguised):
    """What is wrong with a result whose answer the model holds, or None."""
    model, optimum, unit, plain_violation = disguised
    sense = model.objective.sense
    if result.status in ("infeasible", "unbounded"):
        return f"called {result.status}"
    # The disguise itself is written in floating point, which moves the optimum a little.
    if result.bound is not None and sense * (result.bound - optimum) > 1e-8 * max(abs(optimum), unit):
        return f"the bound {result.bound} passes {optimum}"
    if (
        result.status == "optimal"
        and sense * (result.objective - optimum) > 1e-4 * abs(optimum) + 2e-8 * unit
    ):
        return f"{result.objective} is called optimal beside {optimum}"
    if result.objective is not None and plain_violation() > 1e-4:
        return f"the answer breaks a row by {plain_violation():.3g} in its plain units"
    return None
