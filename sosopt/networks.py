"""Cases that come as another tool's network."""

from __future__ import annotations

import dataclasses
import logging
from pathlib import Path
from typing import Any

from sosopt.delimited import read_text
from sosopt.models.problem import Networked, Problem
from sosopt.models.tables import CaseTables
from sosopt.registry import PROBLEMS
from sosopt.solvers.errors import InputError


def is_network(case: Any) -> bool:
    """Of a Path, or of an object in memory."""
    return isinstance(case, Path) and case.suffix.lower() == ".m" and not case.is_dir()


def read_network(path: Path, problem: Problem) -> CaseTables:
    from sosopt.models.matpower.reading import read_case_file

    if not isinstance(problem, Networked):
        others = ", ".join(name for name, kind in PROBLEMS.items() if isinstance(kind, Networked))
        raise InputError(
            f"{path}: is a MATPOWER file, which {problem.name} does not read; choose from {others}"
        )
    file = read_case_file(str(path), read_text(path))
    tables = problem.matpower_tables(path.stem, file)
    for remark in tables.remarks:
        logging.getLogger("sosopt").warning("%s: %s", path, remark)
    return dataclasses.replace(tables, files=(path,), matpower=file)
