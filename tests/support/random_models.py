"""Small random Pyomo models, each with a NumPy twin that a grid can search."""

import itertools
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

NUMPY = SimpleNamespace(exp=np.exp, log=np.log, sqrt=np.sqrt, sin=np.sin, cos=np.cos)
# Each is defined for all a and b. `m` is pyomo.environ or NUMPY.
TERMS = (
    lambda m, a, b: a * b,
    lambda m, a, b: a * a - 1.5 * a * b + b * b,
    lambda m, a, b: (a - b) ** 2,
    lambda m, a, b: a**3 / 4,
    lambda m, a, b: a**4 / 10,
    lambda m, a, b: m.exp(a / 2),
    lambda m, a, b: 2 ** (b / 2),
    lambda m, a, b: m.log(a**2 + 0.5),
    lambda m, a, b: m.log(a + 12),
    lambda m, a, b: (a + 12) * m.log(a + 12) / 3,
    lambda m, a, b: m.sqrt(abs(a) + 0.1),
    lambda m, a, b: (a + 12) ** 0.6,
    lambda m, a, b: 10 / (a - 12),
    lambda m, a, b: b / (1 + a**2),
    lambda m, a, b: abs(a + b),
    lambda m, a, b: 2 * m.sin(2 * a),
    lambda m, a, b: b * m.cos(a),
    lambda m, a, b: abs(3 * m.sin(1.5 * a)),
)


def random_affine(rng, size):
    """The weights of one or two of the variables, and last a constant."""
    weights = np.zeros(size)
    weights[rng.integers(size)] = rng.choice([1.0, -1.0, 0.7])
    weights[rng.integers(size)] += rng.choice([0.0, 0.0, 0.5])
    return [*weights.tolist(), float(rng.choice([0.0, 0.0, rng.uniform(-1, 1)]))]


def at(weights, x):
    """The value of an affine form from `random_affine`."""
    return sum(weight * value for weight, value in zip(weights, [*x, 1.0], strict=True) if weight)


def _random_function(rng, size):
    linear = [*rng.normal(size=size).tolist(), 0.0]
    parts = [
        (
            float(rng.normal()),
            TERMS[rng.integers(len(TERMS))],
            random_affine(rng, size),
            random_affine(rng, size),
        )
        for _ in range(rng.integers(1, 4))
    ]
    return lambda m, x: (
        at(linear, x) + sum(scale * term(m, at(a, x), at(b, x)) for scale, term, a, b in parts)
    )


def random_model(seed, size=None):
    """A feasible model, and the best objective on a grid, which no bound may exceed."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(1, 4))
    low, integer = rng.integers(-4, 2, size), rng.random(size) < 0.35
    high = low + rng.integers(1, 6, size)
    points = int(40_000 ** (1 / size))
    axes = [
        np.arange(a, b + 1.0) if whole else np.linspace(a, b, points)
        for a, b, whole in zip(low, high, integer, strict=True)
    ]
    grid = np.array(list(itertools.product(*axes))).T

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=lambda _, n: (int(low[n]), int(high[n])))
    for n in np.flatnonzero(integer):
        model.x[n].domain = pyo.Integers
    model.rows = pyo.ConstraintList()
    variables, allowed = list(model.x.values()), np.ones(grid.shape[1], bool)
    for _ in range(rng.integers(0, 3)):
        function = _random_function(rng, size)
        values = function(NUMPY, grid)
        lower, upper = np.quantile(values[allowed], [0.2, 0.7], method="nearest") + np.array([-1e-3, 1e-3])
        lower = lower if rng.random() < 0.3 else -np.inf
        model.rows.add((float(lower), function(pyo, variables), float(upper)))
        allowed &= (lower <= values) & (values <= upper)
    objective, sense = _random_function(rng, size), int(rng.choice([1, -1]))
    if rng.random() < 0.3:  # by way of an equality and an unbounded variable, as in MINLPLib
        model.value = pyo.Var()
        model.definition = pyo.Constraint(expr=objective(pyo, variables) - model.value == 0)
        model.objective = pyo.Objective(expr=model.value, sense=sense)
    else:
        model.objective = pyo.Objective(expr=objective(pyo, variables), sense=sense)
    return model, sense * float((sense * objective(NUMPY, grid))[allowed].min())
