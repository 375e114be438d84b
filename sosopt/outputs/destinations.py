"""The files that a command was asked to write, and what goes into each."""

from __future__ import annotations

import functools
import io
import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sosopt.models.formats.tables import CaseTables
from sosopt.models.formats.tables.delimited import csv_text
from sosopt.models.problem import Networked, Problem
from sosopt.outputs.files import write_whole
from sosopt.outputs.paths import checked_path
from sosopt.report import Report
from sosopt.solvers.errors import InputError
from sosopt.solvers.sigterm import on_sigterm
from sosopt.views.markup import latex_text, markdown_text

if TYPE_CHECKING:
    from sosopt.views.provenance import Call

RESULT_SUFFIXES = (".json", ".csv", ".md", ".tex")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
MatpowerWriter = Callable[[str, Any], str]
"""Takes a name for the file's MATLAB function and a Result, and returns the file's text."""


class OutputError(InputError):
    """The work is done, but a file could not be written. `result` is what the call would have returned."""

    result: Any


class Destinations(NamedTuple):
    """The paths that the options `output`, `plot` and `report` name."""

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
        study: object = None,
    ) -> Destinations:
        """Return the destinations, or raise an InputError for a path that is unwritable or would do harm.

        `inputs` are the files that were read. With `as_matpower`, an output may also end in `.m`.
        """
        suffixes = (*RESULT_SUFFIXES, ".m") if as_matpower else RESULT_SUFFIXES
        outputs = output if isinstance(output, list | tuple) else [output]
        checked = functools.partial(checked_path, inputs=inputs, study=study)
        return cls(
            [path for given in outputs if (path := checked("output", given, suffixes))],
            checked("plot", plot, FIGURE_SUFFIXES),
            checked("report", report, (".html", ".htm")),
            as_matpower,
        )

    @on_sigterm()
    def save(self, report: Any, call: Call | None = None, unwritten: Sequence[str] = ()) -> None:
        """Write each file that can be written, and then raise an OutputError if any could not.

        For a plot the Report needs `figure`; for a page, `_page` and the call that made it. `unwritten`
        has the messages about files that failed earlier.
        """
        faults = list(unwritten)
        cause: BaseException | None = None
        for path in filter(None, [*self.outputs, self.plot, self.page]):
            try:
                write_whole(path, self._content(path, report, call))
            except InputError as error:
                faults.append(str(error))
                cause = error
            except (Exception, KeyboardInterrupt) as error:  # no failure of a figure may cost the answer
                faults.append(f"cannot write {path}: {error!r}")
                cause = error
        if faults:
            failure = OutputError("\n".join(faults))
            failure.result = report
            # A script that does not catch the error still shows the answer, in its traceback.
            failure.add_note(f"The answer is this error's `result`:\n{report}")
            raise failure from cause

    def _content(self, path: Path, report: Any, call: Call | None) -> bytes:
        """Return the bytes of one file: the figure, the HTML page, or a text output."""
        if path == self.plot:
            image = io.BytesIO()
            report.figure().savefig(image, format=path.suffix.lower()[1:], dpi=150)
            return image.getvalue()
        if path == self.page and call:
            from sosopt.views.page import page_html

            text = page_html(report._page(), call)
        else:
            text = self._text(path, report)
        return text.encode(errors="backslashreplace")

    def _text(self, path: Path, report: Report) -> str:
        """Return the report as JSON, a MATPOWER case, CSV, Markdown or LaTeX, as the path's suffix asks."""
        suffix = path.suffix.lower()
        if suffix == ".json":
            return json_text(report)
        if suffix == ".m" and self.as_matpower:
            return self.as_matpower(path.stem, report)
        if suffix == ".csv":
            columns = [[column.name, *column.values] for column in report._saved_columns()]
            return csv_text(zip(*columns, strict=True))
        return (markdown_text if suffix == ".md" else latex_text)(report._sheets())


def matpower_writer(
    problem: Problem, tables: CaseTables, options: Mapping[str, Any]
) -> MatpowerWriter | None:
    """Return a function that writes a result into its MATPOWER case, or None if the case had no such file.

    What the problem does not read of that file is kept.
    """
    if not (tables.matpower and isinstance(problem, Networked)):
        return None

    def text(name: str, result: Any) -> str:
        from sosopt.models.formats.matpower.writing import case_file_text

        if not result.solution:
            # An earlier run's case, left in place, would pass for this run's.
            return f"error('sosopt has no solution to save: {result.status}');\n"
        fields, remarks = problem.solved_matpower(
            problem.read_case(tables, **options), tables, result.solution
        )
        head = f"Solved by sosopt as {problem.name}: {result.status}, objective {result.objective!r}."
        return case_file_text(name, fields, [head, *tables.remarks, *remarks])

    return text


def json_text(report: Report) -> str:
    return json.dumps(report.to_dict(), allow_nan=False) + "\n"
