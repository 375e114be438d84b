"""Times feeder reconfiguration beside SCIP and power-grid-model."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import generated
import numpy as np
from common import Figure, run_measured

REPEATS = 3
OPTIMA_KW = {
    "feeder16": 466.127,
    "feeder33": 139.551,
    "feeder69": 98.605,
    "feeder84": 469.878,
    "feeder118": 869.730,
    "feeder136": 280.193,
}
PAPERS_CASES = [
    ("feeder33_alt", [], 139.5543),
    ("feeder33_alt", ["14:779.8", "24:1125.1", "30:1349.6"], 61.4474),
    ("feeder33_alt", ["12:531.4:314.7", "16:503.0:148.5", "30:1040.3:999.6"], 18.8366),
    ("feeder69", [], 98.6046),
    ("feeder69", ["11:602.2", "18:380.4", "61:2000"], 41.1387),
    ("feeder69", ["68:87.1:209.6", "61:1415.5:1013.1", "27:564.3:385.6"], 7.6743),
]


def states_of(case: Any) -> Any:
    import sosopt.inputs.cases
    from sosopt.models.feeder.switches.states import RadialStates
    from sosopt.registry import problem_named

    problem = problem_named("reconfig")
    return RadialStates(problem.read_case(sosopt.inputs.cases.open_case(case, problem)))


def scip_on_the_relaxation(case: str, limit_s: float) -> tuple[float, float]:
    """Seconds and gap. SCIP gets every linear row of sosopt's relaxation, and the cones themselves."""
    import pyscipopt

    from sosopt.models.feeder.switches.encoding import TreeEncoder
    from sosopt.models.feeder.switches.proof.relaxation import ConeRelaxation
    from sosopt.solvers.clock import Clock

    states = states_of(case)
    program = ConeRelaxation(states, TreeEncoder(states), states.grid, 0.0, Clock()).program
    scip = pyscipopt.Model()
    scip.hideOutput()
    columns = [
        scip.addVar(lb=low, ub=high, obj=cost, vtype="B" if place < program.binaries else "C")
        for place, (cost, low, high) in enumerate(
            zip(program.costs, program.lower, program.upper, strict=True)
        )
    ]
    for (matrix, limits), is_equal in ((program.equalities, True), (program.inequalities, False)):
        for start, end, limit in zip(matrix.indptr, matrix.indptr[1:], limits, strict=False):
            terms = zip(matrix.indices[start:end], matrix.data[start:end], strict=True)
            body = pyscipopt.quicksum(weight * columns[column] for column, weight in terms)
            scip.addCons(body == limit if is_equal else body >= limit)
    for arc in range(program.binaries):
        _, p, q, current_sq, v_sq = columns[arc :: program.binaries][:5]
        scip.addCons(p * p + q * q <= current_sq * v_sq)
    scip.setParams({"limits/time": limit_s, "limits/gap": 1e-4})
    scip.optimize()
    return scip.getSolvingTime(), 1 - scip.getDualbound() / scip.getPrimalbound()


def proofs() -> Iterator[Figure]:
    import sosopt

    for case, optimum_kw in OPTIMA_KW.items():
        results = [sosopt.solve("reconfig", case, seed=seed, time_limit=120) for seed in range(REPEATS)]
        seconds = max(result.seconds for result in results)
        is_right = all(r.status == "optimal" and abs(r.objective - optimum_kw) <= 0.005 for r in results)
        measured = f"{results[0].objective:.4f} kW, {results[0].status}, {seconds:.2f} s"
        if case in ("feeder16", "feeder33", "feeder69"):
            yield Figure(case, measured, "", "under 5 s", is_right and seconds < 5)
            continue
        peer_s, peer_gap = scip_on_the_relaxation(case, 120)
        peer = f"SCIP on the same relaxation: {peer_s:.1f} s" + f", gap {peer_gap:.1%}" * (peer_gap > 1e-4)
        yield Figure(case, measured, peer, "half of SCIP's time", is_right and seconds <= peer_s / 2)


def largest_published() -> Iterator[Figure]:
    import sosopt

    results = [sosopt.solve("reconfig", "feeder415", no_bound=True, seed=seed) for seed in range(REPEATS)]
    worst_kw, seconds = max(r.objective for r in results), max(r.seconds for r in results)
    measured = f"{worst_kw:.4f} kW at worst, {seconds:.0f} s"
    yield Figure("feeder415 without the bound", measured, "", "581.56 kW in 30 s", worst_kw <= 581.56)
    result = sosopt.solve("reconfig", "feeder415", time_limit=300)
    measured = f"{result.objective:.4f} kW, {result.status}, gap {result.gap:.2%}, {result.seconds:.0f} s"
    yield Figure("feeder415 with `--time-limit 300`", measured, "", "gap under 8 %", result.gap <= 0.08)


def search_quality() -> Iterator[Figure]:
    import sosopt

    def hits(case: str, optimum_kw: float, seeds: int, **options: Any) -> int:
        results = (sosopt.solve("reconfig", case, seed=seed, **options) for seed in range(seeds))
        return sum(abs((result.objective or 0) - optimum_kw) < 5e-4 for result in results)

    options = {"no_bound": True, "max_evaluations": 2000}
    hybrid = [hits(case, kw, 50, dg=dg, **options) for case, dg, kw in PAPERS_CASES]
    plain = [
        hits(case, kw, 50, dg=dg, method="sos", population=10, **options) for case, dg, kw in PAPERS_CASES
    ]
    yield Figure(
        "Seeds of 50 that reach the optimum in 2,000 evaluations, in the six cases of Duong and Nguyen",
        ", ".join(map(str, hybrid)),
        f"plain SOS: {', '.join(map(str, plain))}",
        "50 in each",
        min(hybrid) == 50,
    )
    found = hits("feeder136", OPTIMA_KW["feeder136"], 20, no_bound=True)
    yield Figure(
        "The search alone reaches feeder136's optimum", f"{found} of 20 seeds", "", "18 of 20", found >= 18
    )


def seconds_per_state(states: Any, closed: Any) -> tuple[float, Any]:
    """Of the kernel that every search calls, with the tree built each time. Also the losses."""
    import numba

    from sosopt.models.feeder.flow.grid import empty_tree
    from sosopt.models.feeder.flow.sweep import empty_flow, score_state

    @numba.njit
    def batch(grid: Any, tree: Any, flow: Any, closed: Any, losses_kw: Any) -> None:
        for state in range(closed.shape[0]):
            for branch in range(closed.shape[1]):
                tree.closed[branch] = closed[state, branch]
            losses_kw[state] = score_state(grid, tree, flow)[0]

    losses_kw, times = np.zeros(len(closed)), []
    for _ in range(10):
        started = time.perf_counter()
        batch(states.grid, empty_tree(states.grid), empty_flow(states.grid), closed, losses_kw)
        times.append(time.perf_counter() - started)
    return min(times) / len(closed), losses_kw


def power_grid_model_batch(grid: Any, closed: Any) -> tuple[float, Any]:
    """Seconds a state with the quicker of its two exact methods, and the losses. The base is 1 kV."""
    import power_grid_model as pgm

    def table(kind: str, count: int, first_id: int, **columns: Any) -> Any:
        array = pgm.initialize_array("input", kind, count)
        for name, values in {"id": first_id + np.arange(count), **columns}.items():
            array[name] = values
        return array

    buses, branches = grid.p.size, grid.r.size
    ends = {"from_node": grid.start, "to_node": grid.end, "from_status": 1, "to_status": 1}
    power = {"p_specified": 1e6 * grid.p, "q_specified": 1e6 * grid.q, "type": pgm.LoadGenType.const_power}
    model = pgm.PowerGridModel(
        {
            "node": table("node", buses, 0, u_rated=1000.0),
            "line": table("line", branches, 1000, **ends, r1=grid.r, x1=grid.x, c1=0.0, tan1=0.0),
            "sym_load": table("sym_load", buses, 2000, node=np.arange(buses), status=1, **power),
            "source": table("source", 1, 3000, node=grid.sources, status=1, u_ref=1.0, sk=1e20),
        }
    )
    update = pgm.initialize_array("update", "line", closed.shape)
    update["id"], update["from_status"], update["to_status"] = 1000 + np.arange(branches), closed, closed
    times = []
    for method in ("iterative_current", "newton_raphson") * 5:
        started = time.perf_counter()
        lines = model.calculate_power_flow(
            update_data={"line": update},
            calculation_method=method,
            max_iterations=100,
            output_component_types=["line"],
        )["line"]
        times.append(time.perf_counter() - started)
    return min(times) / len(closed), (lines["p_from"] + lines["p_to"]).sum(axis=1) / 1000


def power_flows() -> Iterator[Figure]:
    from sosopt.models.feeder.switches.encoding import TreeEncoder

    states, rng = states_of("feeder33"), np.random.default_rng(0)
    code = TreeEncoder(states)
    trees = (code.state_of(rng.random(code.switches.size + 1)) for _ in range(10_000))
    closed = np.array([tree for tree in trees if states.score(tree)[1] == 0][:1000])
    ours_s, ours_kw = seconds_per_state(states, closed)
    peer_s, peer_kw = power_grid_model_batch(states.grid, closed)
    yield Figure(
        "One radial state of feeder33, tree included",
        f"{1e6 * ours_s:.1f} µs ({peer_s / ours_s:.0f} times)",
        f"power-grid-model {version('power-grid-model')}: {1e6 * peer_s:.0f} µs",
        "10 times, with the same losses",
        peer_s >= 10 * ours_s and np.allclose(ours_kw, peer_kw, rtol=1e-5),
    )
    per_bus_ns = []
    for buses in (100, 1_000, 10_000):
        states = states_of(generated.feeder(buses // 100))
        per_bus_ns.append(
            1e9 * seconds_per_state(states, np.tile(states.initial, (100_000 // buses, 1)))[0] / buses
        )
    yield Figure(
        "The same for each bus, at 100, 1,000 and 10,000 buses",
        ", ".join(f"{ns:.0f}" for ns in per_bus_ns) + " ns",
        "",
        "linear: within a factor of 3",
        max(per_bus_ns) <= 3 * min(per_bus_ns),
    )


def ten_thousand_buses() -> Iterator[Figure]:
    """Runs before this process imports much, since a child's peak memory starts from its parent's."""
    _, peak_mb, printed, _ = run_measured([sys.executable, __file__], {})
    result = json.loads(printed)
    before_kw, seconds = result["solution"]["initial"]["loss_kw"], result["seconds"]
    yield Figure(
        "A generated feeder of 10,000 buses and 500 loops",
        f"{before_kw:,.0f} to {result['objective']:,.0f} kW, {seconds:.1f} s, {peak_mb:.0f} MB",
        "",
        "a lower loss in 30 s + 5 %, under 2 GB",
        result["objective"] < before_kw and seconds <= 31.5 and peak_mb < 2000,
    )


if __name__ == "__main__":
    import sosopt

    print(json.dumps(sosopt.solve("reconfig", generated.feeder(100)).to_dict()))
