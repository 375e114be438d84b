"""Writes results to files: checked before the solve, and whole or not at all."""

from __future__ import annotations

import io
import json
import os
import tempfile
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sosopt.inputs.delimited import csv_text
from sosopt.models.problem import Networked, Problem
from sosopt.models.tables import CaseTables
from sosopt.report import Report
from sosopt.solvers.errors import InputError
from sosopt.views.markup import latex_text, markdown_text

if TYPE_CHECKING:
    from sosopt.views.provenance import Call

RESULT_SUFFIXES = (".json", ".csv", ".md", ".tex")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
MatpowerWriter = Callable[[str, Any], str]
"""Takes the function's name and a Result."""


class Destinations(NamedTuple):
    outputs: list[Path]
    plot: Path | None
    page: Path | None
    as_matpower: MatpowerWriter | None

    @classmethod
    def checked(
        cls,
        output: object,
        plot: object,
        inputs: Sequence[Path],
        as_matpower: MatpowerWriter | None = None,
        *,
        report: object = None,
    ) -> Destinations:
        suffixes = RESULT_SUFFIXES + (".m",) * bool(as_matpower)
        outputs = output if isinstance(output, list | tuple) else [output]
        return cls(
            [path for one in outputs if (path := _checked_path("output", one, suffixes, inputs))],
            _checked_path("plot", plot, FIGURE_SUFFIXES, inputs),
            _checked_path("report", report, (".html", ".htm"), inputs),
            as_matpower,
        )

    def save(self, report: Any, call: Call | None = None) -> None:
        """A Report. For a plot it needs `figure`; for a page, `_page` and the call that made it."""
        for path in self.outputs:
            write_whole(path, self._text(path, report).encode(errors="backslashreplace"))
        if self.plot:
            image = io.BytesIO()
            report.figure().savefig(image, format=self.plot.suffix.lower()[1:], dpi=150)
            write_whole(self.plot, image.getvalue())
        if self.page and call:
            from sosopt.views.page import page_html

            write_whole(self.page, page_html(report._page(), call).encode())

    def _text(self, path: Path, report: Report) -> str:
        suffix = path.suffix.lower()
        if suffix == ".json":
            return json_text(report)
        if suffix == ".m" and self.as_matpower:
            return self.as_matpower(path.stem, report)
        if suffix == ".csv":
            return csv_text(zip(*([one.name, *one.values] for one in report._saved_columns()), strict=True))
        return (markdown_text if suffix == ".md" else latex_text)(report._sheets())


def matpower_writer(
    problem: Problem, tables: CaseTables, options: Mapping[str, Any]
) -> MatpowerWriter | None:
    """None unless the case came from a MATPOWER file, whose other contents are then kept."""
    if not (tables.matpower and isinstance(problem, Networked)):
        return None

    def text(name: str, result: Any) -> str:
        from sosopt.models.matpower.writing import case_file_text

        if not result.solution:
            # An earlier run's case, left in place, would pass for this run's.
            return f"error('sosopt has no solution to save: {result.status}');\n"
        fields, remarks = problem.solved_matpower(
            problem.read_case(tables, **options), tables, result.solution
        )
        head = f"Solved by sosopt as {problem.name}: {result.status}, objective {result.objective!r}."
        return case_file_text(name, fields, [head, *tables.remarks, *remarks])

    return text


def _checked_path(option: str, given: object, suffixes: Sequence[str], inputs: Sequence[Path]) -> Path | None:
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{option}: {given!r} is not a file name")
    path = Path(given)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{option}: the name {path} must end in one of {', '.join(suffixes)}")
    try:
        if path.exists() and any(map(path.samefile, inputs)):
            raise InputError(f"{option}: {path} is a file of the case, and would be lost")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"{option}: cannot write {path}: it is a folder, or read-only")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"{option}: cannot write {path}: {error.strerror}") from error
    return path


def json_text(report: Report) -> str:
    return json.dumps(report.to_dict(), allow_nan=False) + "\n"


def write_whole(path: Path, content: bytes) -> None:
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)
