"""What the front door needs to know about a problem. Importing this, or a problem's entry, is quick."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

if TYPE_CHECKING:
    from sosopt.models.assumptions import Assumptions
    from sosopt.models.formats.matpower.reading import CaseFile
    from sosopt.models.formats.pandapower.net import Net
    from sosopt.models.formats.tables import CaseTables
    from sosopt.solvers.settings import Settings
    from sosopt.solvers.task import Task

Solution = Mapping[str, Any]
ORIGIN = "_sosopt_origin"


class Option(NamedTuple):
    """A problem's option: a keyword in Python, and with dashes a flag of the command line."""

    name: str
    kind: type
    help: str
    metavar: str | None = None
    repeatable: bool = False
    is_table: bool = False  # its value may be a file or a data frame, and then arrives as a Table


class Objective(NamedTuple):
    """One of the things that a problem can minimise."""

    name: str  # in options
    heading: str
    unit: str
    key: str  # in a solution


class Origin(NamedTuple):
    """The problem and the case that a Pyomo model was built from.

    The model keeps it as the plain attribute ORIGIN, which survives cloning and pickling.
    """

    problem: str
    case_name: str
    case: Any
    assumptions: Mapping[str, Any] | None = None  # None in a model that an earlier release pickled
    warnings: Sequence[str] = ()


class Column(NamedTuple):
    """A column of a solution's table."""

    name: str  # in data frames and CSV files
    heading: str  # in the summary
    values: Sequence[Any]


class Presentation(Protocol):
    """The part of a problem that shows its solutions as tables, text and figures."""

    name: str
    title: str

    def panel_heights(self, solution: Solution) -> tuple[float, ...]:
        """Return the height in inches of each panel that `draw` fills."""

    def objective_label(self, solution: Solution | None) -> tuple[str, str]:
        """Return the objective's name and unit."""

    def columns(self, solution: Solution) -> list[Column]:
        """Return the solution as a table."""

    def brief_columns(self, solution: Solution) -> list[Column]:
        """Return as much of that table as the summary shows."""

    def totals(self, solution: Solution) -> str:
        """Return the lines that go under the summary's table."""

    def draw(self, panels: Sequence[Any], solution: Solution) -> None:
        """Draw the solution on Matplotlib's axes, one for each of `panel_heights`."""


class Problem(Presentation, Protocol):
    """An entry of the registry: how to read a case, build its model, solve it and read the solution."""

    sense: str
    options: tuple[Option, ...]
    tables: tuple[str, ...]
    """The tables that a case may have. A lone file is taken for the first. A * stands for any ending."""
    matrices: tuple[str, ...]
    """Those of them that have no header."""
    settings: tuple[str, ...]
    """The keys that it reads in its settings file."""
    settings_file: str

    @property
    def read_case(self) -> Callable[..., Any]:
        """The function that makes a case from CaseTables, with the options as keywords."""

    def assumptions(self, case: Any, stated: Mapping[str, Any]) -> Assumptions:
        """Return the options whose values the case shows, or on whose defaults a bound depends.

        `stated` has every option, as the user or the case's settings gave it, and otherwise None or False.
        """

    def build_model(self, case: Any) -> Any: ...

    def check_settings(self, settings: Settings) -> None:
        """Refuse what does not suit the problem's model, even after a user's edits."""

    def task(self, case: Any, settings: Settings) -> Task:
        """Return the case as a task that the methods can solve."""

    def solution(self, case: Any, model: Any) -> dict[str, Any]:
        """Return the model's values in the types of JSON."""

    def edited_case(self, case: Any, model: Any) -> Any:
        """Return the case with those of a user's changes to its model that a case can hold.

        Returns None if the model no longer fits any case.
        """


@runtime_checkable
class Tradable(Protocol):
    """A problem with several objectives. Its options `objective` and `at_most` map their names to numbers."""

    objectives: tuple[Objective, ...]

    def objective_value(self, solution: Solution, objective: Objective) -> float: ...


@runtime_checkable
class Qualified(Protocol):
    """A problem whose answer may mislead without a remark, as when its objective leaves out some load."""

    def caveats(self, case: Any, solution: Solution) -> list[str]:
        """Return the sentences of a result's message that qualify its answer."""


@runtime_checkable
class Networked(Protocol):
    """A problem that reads pandapower's nets and MATPOWER's files, and writes its solutions as the latter."""

    def matpower_tables(self, name: str, file: CaseFile) -> CaseTables: ...

    def pandapower_tables(self, name: str, net: Net) -> CaseTables: ...

    def solved_matpower(
        self, case: Any, tables: CaseTables, solution: Solution
    ) -> tuple[dict[str, Any], list[str]]:
        """Return the file's fields with the solution in them, and remarks for its head."""


def message_of(problem: Any, case: Any, solution: Solution | None, *notes: str | None) -> str | None:
    """Join the notes and the problem's caveats on a solution into one message, each sentence once."""
    caveats = problem.caveats(case, solution) if solution and isinstance(problem, Qualified) else []
    return " ".join(filter(None, dict.fromkeys([*notes, *caveats]))) or None


def number_text(value: float, rounding: Callable[[float], int] = round) -> str:
    """Format a number with at least five significant digits and at least four decimals."""
    size = abs(value)
    decimals = 4 if not 1e-9 <= size < 10 else max(6, 4 - math.floor(math.log10(size)))
    return f"{rounding(value * 10**decimals) / 10**decimals:,.{decimals}f}"


def with_unit(name: str, unit: str) -> str:
    """Return a heading such as "Cost ($/h)", or the name alone if there is no unit."""
    return f"{name} ({unit})" if unit else name


def name_ticks(axes: Any, names: Sequence[Any]) -> None:
    """Write users' names under the places 0, 1, ... of a panel, as many as fit."""
    longest = max((len(str(name)) for name in names), default=0)
    places = range(0, len(names), math.ceil(len(names) / (25 if longest == 3 else 40)) or 1)
    labels = [str(names[place])[:20] for place in places]
    axes.set_xticks(places, labels, parse_math=False, fontsize=8, rotation=90 * (longest > 3))
