"""Times the route for any Pyomo model, beside SCIP and Pyomo's own writer."""

from __future__ import annotations

import importlib
import io
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from common import Figure, solve_with_scip

MINDTPY = (
    *("constraint_qualification_example", "eight_process_problem", "feasibility_pump1", "feasibility_pump2"),
    *("from_proposal", "minlp_simple", "minlp2_simple", "minlp3_simple", "minlp4_simple", "minlp5_simple"),
    *("nonconvex1", "nonconvex2", "nonconvex3", "nonconvex4", "online_doc_example"),
)


def small_minlps() -> Iterator[Figure]:
    import sosopt

    logging.getLogger("pyomo.core").setLevel(logging.ERROR)  # one of the models replaces its own objective
    proved, seconds, peer_proved, peer_seconds = 0, 0.0, 0, 0.0
    for name in MINDTPY:
        module = importlib.import_module(f"pyomo.contrib.mindtpy.tests.{name}")
        (make,) = [
            kind for kind in vars(module).values() if getattr(kind, "__module__", "") == module.__name__
        ]
        optimum, ours, peer = make().optimal_value, sosopt.solve(make()), solve_with_scip(make(), 30, 1e-4)
        proved += ours.status == "optimal" and abs(ours.objective - optimum) <= 1e-3
        peer_proved += (
            peer.solution_status.name == "optimal" and abs(peer.incumbent_objective - optimum) <= 1e-3
        )
        seconds, peer_seconds = seconds + ours.seconds, peer_seconds + peer.timing_info.wall_time
    measured, peer_text = (
        f"{proved} proved, {seconds:.1f} s in all",
        f"SCIP: {peer_proved}, {peer_seconds:.1f} s",
    )
    yield Figure("MindtPy's 15 test models", measured, peer_text, "all within 1e-3", proved == len(MINDTPY))


def edited_dispatch() -> Iterator[Figure]:
    import pyomo.environ as pyo

    import sosopt

    model = sosopt.build("eld", "eld13", no_loss=True)
    model.corridor = pyo.Constraint(expr=model.p[1] + model.p[2] <= 700)
    peer, ours = solve_with_scip(model, 30, 1e-4), sosopt.solve(model)
    yield Figure(
        "eld13 without losses, with `p[1] + p[2] <= 700`",
        f"{ours.objective:,.2f} $/h, bound {ours.bound:,.2f}, {ours.seconds:.0f} s",
        f"SCIP, {peer.timing_info.wall_time:.0f} s: {peer.incumbent_objective:,.2f}, "
        f"bound {peer.objective_bound:,.2f}",
        "gap under 0.1 %",
        ours.gap < 1e-3,
    )


def long_sum(size: int) -> Any:
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, 1))
    model.objective = pyo.Objective(expr=sum((x - 0.5) ** 2 for x in model.x.values()))
    return model


def deep_chain(size: int) -> Any:
    import pyomo.environ as pyo

    model = long_sum(size)
    chain = model.x[0]
    for x in model.x.values():
        chain = pyo.sin(chain + x)
    model.objective.set_value(chain)
    return model


def translation_seconds(model: Any) -> tuple[float, float]:
    """Into the graph, the tape and CasADi; and into an NL file by Pyomo."""
    import casadi
    from pyomo.repn.plugins.nl_writer import NLWriter

    from sosopt.solvers.algebra.reading import read_model
    from sosopt.solvers.algebra.symbolic import symbolic_forms, symbolic_quantities
    from sosopt.solvers.general.tape import tape_of

    started = time.perf_counter()
    graph = read_model(model)
    tape_of(graph)
    symbols = casadi.vertsplit(casadi.SX.sym("x", len(graph.variables)))
    symbolic_forms([graph.objective], symbolic_quantities(graph, symbols, {}))
    translated = time.perf_counter()
    NLWriter().write(model, io.StringIO())
    return translated - started, time.perf_counter() - translated


def translation() -> Iterator[Figure]:
    shapes: list[tuple[str, Callable[[int], Any], int]] = [
        ("squares in a sum", long_sum, 100_000),
        ("sines in a chain", deep_chain, 5_000),
    ]
    for name, make, size in shapes:
        (small_s, _), (large_s, peer_s) = (
            min(translation_seconds(make(count)) for _ in range(2)) for count in (size // 10, size)
        )
        measured = f"{large_s:.2f} s, {large_s / small_s:.0f} times a tenth of it"
        yield Figure(
            f"Translating {size:,} {name}",
            measured,
            f"Pyomo's NL writer: {peer_s:.2f} s",
            "linear",
            large_s < 20 * small_s,
        )
