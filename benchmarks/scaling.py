"""Counts false claims on random models in other units, beside SCIP on the same models as they are written."""

from __future__ import annotations

import importlib
import logging
import multiprocessing
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from common import Figure, solve_with_scip

MODELS, PEER_MODELS, LIMIT_S = 5000, 500, 10
FIRST_SEED = 100_000  # the tests use lower ones
TEST_SUPPORT = str(Path(__file__).parents[1] / "tests" / "support")


def disguised_models() -> Iterator[Figure]:
    import sosopt

    generator, peer = _generator(), _scip_as_written()
    for method in ("exact", "hybrid"):
        counts, seconds = Counter[str](), 0.0
        for seed in range(FIRST_SEED, FIRST_SEED + MODELS):
            disguised = generator.disguised_model(seed)
            result = sosopt.solve(disguised.model, method=method, time_limit=LIMIT_S)
            if claim := generator.false_claim(result, disguised):
                logging.getLogger(__name__).error("%s, seed %d: %s", method, seed, claim)
            counts["false"] += claim is not None
            counts["withdrawn"] += "withdrawn" in (result.message or "")
            counts["proved"] += result.status == "optimal"
            counts["highs"] += result.status == "optimal" and result.bound_by == "highs"
            seconds += result.seconds
        yield Figure(
            f"{MODELS:,} rescaled models, `{method}`",
            f"{counts['false']} false claims, {counts['withdrawn']} withdrawn, {counts['proved']:,} proved "
            f"({counts['highs']} on HiGHS's word), {seconds:.0f} s in all",
            peer,
            "none false or withdrawn, 95 % proved",
            counts["false"] == counts["withdrawn"] == 0 and counts["proved"] >= 0.95 * MODELS,
        )


def _generator() -> ModuleType:
    if TEST_SUPPORT not in sys.path:
        sys.path.append(TEST_SUPPORT)
    return importlib.import_module("scaled_models")


def _scip_as_written() -> str:
    """Run SCIP in a process of its own, since it can hang when it writes more than Pyomo's pipe holds."""
    false = failed = 0
    pool = multiprocessing.Pool(1)
    for seed in range(FIRST_SEED, FIRST_SEED + PEER_MODELS):
        try:
            false += pool.apply_async(_is_scip_wrong, [seed]).get(2 * LIMIT_S)
        except Exception:  # the timeout, or PySCIPOpt's bare Exception
            failed += 1
            pool.terminate()
            pool = multiprocessing.Pool(1)
    pool.terminate()
    return f"SCIP on the first {PEER_MODELS}: {false} false claims, {failed} errors or hangs"


def _is_scip_wrong(seed: int) -> bool:
    """Say whether SCIP finds no solution, or a bound that passes the optimum by more than the gap."""
    model, optimum, unit, _ = _generator().disguised_model(seed)
    found = solve_with_scip(model, 2, 1e-4)
    excess = int(model.objective.sense) * (found.objective_bound - optimum)
    is_infeasible = found.termination_condition.name == "provenInfeasible"
    return is_infeasible or excess > 1e-4 * max(abs(optimum), unit)
