"""The layout's rules. Imports inside functions, and those for type checking, count too."""

import ast
import graphlib
import os
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FAMILIES = ["dispatch", "feeder", "opf"]


def modules():
    """Each source file by its module's path below sosopt."""
    found = {}
    for folder in ("sosopt", "models", "solvers"):
        for parent, _, names in os.walk(ROOT / folder):  # does not follow the checkout's links
            for path in (Path(parent, name) for name in names if name.endswith(".py")):
                parts = path.relative_to(ROOT).with_suffix("").parts
                found[tuple(part for part in parts if part not in ("sosopt", "__init__"))] = path
    return found


def imports():
    known, pairs = modules(), set()
    for importer, path in known.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for package, *parts in ((prefix + alias.name).split(".") for alias in node.names):
                    if package == "sosopt":
                        pairs.add((importer, tuple(parts if tuple(parts) in known else parts[:-1])))
    return pairs


IMPORTS = imports()


def imported_by(*folder, depth):
    return {imported[:depth] for importer, imported in IMPORTS if importer[: len(folder)] == folder}


def test_imports_run_from_the_front_door_to_models_to_solvers():
    assert imported_by("solvers", depth=1) == {("solvers",)}
    assert imported_by("models", depth=1) == {("models",), ("solvers",)}


@pytest.mark.parametrize("folder", [*FAMILIES, "units", "formats"])
def test_no_family_is_imported_by_another_or_by_what_they_share(folder):
    others = {("models", family) for family in FAMILIES if family != folder}
    assert imported_by("models", folder, depth=2)
    assert not imported_by("models", folder, depth=2) & others


def test_the_files_and_folders_within_a_folder_import_each_other_in_no_circle():
    needs = defaultdict(set)
    for importer, imported in IMPORTS:
        shared = max(n for n in range(len(importer) + 1) if importer[:n] == imported[:n])
        if shared < min(len(importer), len(imported)):
            needs[importer[: shared + 1]].add(imported[: shared + 1])
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 200  # raises on a circle


def test_no_file_imports_a_package_whose_init_needs_that_file():
    needs = defaultdict(set)
    for importer, imported in IMPORTS:
        needs[importer].add(imported)
    assert set(graphlib.TopologicalSorter(needs).static_order()) <= modules().keys()  # raises on a circle
