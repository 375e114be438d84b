"""Cases that come as another tool's network: MATPOWER's files, and pandapower's nets and their JSON."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

from sosopt.models.formats.pandapower.reading import NET_CLASS, net_in_json, net_in_memory
from sosopt.models.formats.tables import CaseTables
from sosopt.models.formats.tables.delimited import read_text
from sosopt.models.formats.tables.faults import warn
from sosopt.models.problem import Networked, Problem
from sosopt.registry import PROBLEMS, problems_with
from sosopt.solvers.errors import InputError


def is_network(case: Any) -> bool:
    """Say whether a Path, or an object in memory, is a MATPOWER case or a pandapower net."""
    if not isinstance(case, Path):
        return any(kind.__name__ == NET_CLASS for kind in type(case).__mro__)
    if case.suffix.lower() not in (".m", ".json") or case.is_dir():
        return False
    if case.name.lower() in {problem.settings_file for problem in PROBLEMS.values()}:
        return f'"{NET_CLASS}"'.encode() in case.read_bytes().replace(b"\0", b"")  # in UTF-16 too
    return True


def read_network(case: Any, problem: Problem) -> CaseTables:
    """Convert a MATPOWER file or a pandapower net into the problem's tables, and log the remarks on it."""
    path = case if isinstance(case, Path) else None
    if path and path.suffix.lower() == ".m":
        from sosopt.models.formats.matpower.reading import read_case_file

        reader = _networked(problem, f"{path}: is a MATPOWER file")
        file = read_case_file(str(path), read_text(path))
        tables = dataclasses.replace(reader.matpower_tables(path.stem, file), matpower=file)
    else:
        net = net_in_json(str(path), read_text(path)) if path else net_in_memory(case)
        reader = _networked(problem, f"{net.source}: is a pandapower network")
        tables = reader.pandapower_tables(path.stem if path else net.name or "net", net)
    for remark in tables.remarks:
        warn(f"{path or tables.name}: {remark}")
    return dataclasses.replace(tables, files=(path,) if path else ())


def _networked(problem: Problem, what: str) -> Networked:
    """Return the problem if it reads networks, or raise an InputError that starts with `what`."""
    if not isinstance(problem, Networked):
        others = ", ".join(problems_with(Networked))
        raise InputError(f"{what}, which {problem.name} does not read; choose from {others}")
    return problem
