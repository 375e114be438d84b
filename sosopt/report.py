"""What every command returns: something to print, to save as JSON or as a table, and to draw."""

from __future__ import annotations

import abc
import copy
import dataclasses
from typing import TYPE_CHECKING, Any

from sosopt.models.problem import Column
from sosopt.views.markup import Sheet, sheet_of

if TYPE_CHECKING:
    import pandas
    from rich.console import RenderableType

RESULT_FORMAT = 1


@dataclasses.dataclass(frozen=True)
class Report(abc.ABC):
    """The base of every command's answer. A subclass has the fields, and says how they are shown."""

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {"format_version": RESULT_FORMAT} | copy.deepcopy(fields)

    def to_frame(self) -> pandas.DataFrame:
        """Return the answer's main table as a data frame."""
        import pandas

        return pandas.DataFrame({column.name: column.values for column in self._columns()})

    def __str__(self) -> str:
        from sosopt.views.terminal import as_text

        return as_text(self.__rich__())

    @abc.abstractmethod
    def __rich__(self) -> RenderableType:
        """Return the summary that the terminal shows."""

    @abc.abstractmethod
    def _columns(self) -> list[Column]:
        """Return the columns of the answer's main table."""

    def _saved_columns(self) -> list[Column]:
        """Return the columns of a `.csv` output."""
        return self._columns()

    def _sheets(self) -> list[Sheet]:
        """Return the tables of a Markdown or LaTeX output."""
        return [sheet_of(getattr(self, "case", ""), self._saved_columns())]
