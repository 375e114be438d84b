"""The driver on a knapsack, whose optimum comes from enumeration."""

import itertools
import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest

from sosopt.solvers.bounds.branch_and_bound import BranchAndBound
from sosopt.solvers.clock import Clock
from sosopt.solvers.ledger import Ledger
from sosopt.solvers.task import load_values

SIZE = 10


class Node(NamedTuple):
    bound: float
    taken: tuple


class Knapsack:
    def __init__(self, seed, capacity=100, **options):
        self.costs, self.weights = np.random.default_rng(seed).integers(1, 50, (2, SIZE)) * [[-1], [1]]
        picks = np.array(list(itertools.product((0, 1), repeat=SIZE)))
        self.optimum = min(picks[picks @ self.weights <= capacity] @ self.costs, default=math.inf)
        model = pyo.ConcreteModel()
        model.take = pyo.Var(range(SIZE), within=pyo.Binary)
        model.cost = pyo.Objective(expr=pyo.sum_product(self.costs.tolist(), model.take, index=range(SIZE)))
        variables = list(model.take.values())
        task = SimpleNamespace(model=model, variables=variables, load=lambda x: load_values(variables, x))
        self.capacity, self.ledger = capacity, Ledger(task, Clock())
        self.tree = BranchAndBound(Node(-math.inf, ()), **options)

    def explore(self, node):
        count = len(node.taken)
        if self.weights[:count] @ node.taken > self.capacity:
            return []
        if count == SIZE:
            self.tree.close(self.ledger.offer(np.array(node.taken, float), "bound"))
            return []
        bound = float(self.costs[:count] @ node.taken + self.costs[count:].sum())
        return [Node(bound, (*node.taken, side)) for side in (1, 0)]

    def run(self, explore=None, **options):
        self.tree.run(explore or self.explore, self.ledger, 0.0, Clock(), **options)


@pytest.mark.parametrize("dives", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_tree_that_is_resumed_in_slices_proves_the_optimum(seed, dives):
    problem = Knapsack(seed)
    while problem.ledger.gap > 0:
        last = problem.tree.explored + 7
        problem.run(dives=lambda: dives, has_budget=lambda last=last: problem.tree.explored < last)
        assert problem.tree.bound <= problem.optimum
    assert problem.ledger.score == problem.optimum
    assert problem.tree.explored < 2**SIZE


def test_nodes_that_do_not_fit_in_memory_keep_the_bound_down():
    problem = Knapsack(0, most_open=2)
    problem.run(dives=lambda: True)
    assert problem.tree.is_exhausted
    assert problem.ledger.bound < problem.optimum


def test_a_tree_without_a_point_proves_infeasibility():
    problem = Knapsack(0, capacity=-1)
    problem.run()
    assert problem.ledger.bound == math.inf


def test_a_node_that_is_interrupted_stays_open():
    def interrupted(node):
        raise KeyboardInterrupt

    problem = Knapsack(0)
    with pytest.raises(KeyboardInterrupt):
        problem.run(interrupted)
    problem.run()
    assert problem.ledger.bound == problem.optimum
