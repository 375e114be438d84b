"""What a solve returns."""

from __future__ import annotations

import copy
import dataclasses
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sosopt.registry import presentation_of

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

RESULT_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Result:
    """docs/results.md explains each field. What is not known is None."""

    problem: str
    case: str
    method: str
    status: str
    stop_reason: str
    message: str | None
    sense: str
    objective: float | None
    bound: float | None
    gap: float | None
    max_violation: float | None
    evaluations: int
    seconds: float
    seed: int
    found_by: str | None
    solution: dict[str, Any] | None = field(repr=False)
    history: tuple[tuple[int, float], ...] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields["history"] = [list(step) for step in self.history]
        return {"format_version": RESULT_FORMAT} | copy.deepcopy(fields)

    def to_frame(self) -> pandas.DataFrame:
        """The solution as a table; empty if there is none."""
        import pandas

        columns = presentation_of(self.problem).columns(self.solution) if self.solution else []
        return pandas.DataFrame({column.name: column.values for column in columns})

    def figure(self) -> Figure:
        """The solution, and the way to it, as a Matplotlib figure."""
        from sosopt.figures import result_figure

        return result_figure(self)

    def __str__(self) -> str:
        from sosopt.summary import summary_text

        return summary_text(self)
