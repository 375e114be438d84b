"""What a command solves: a case of a problem with its options, or a Pyomo model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, MappingView, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sosopt.basis import Basis, basis_of
from sosopt.inputs.cases import open_with_options
from sosopt.inputs.warnings import collected_warnings, each_once
from sosopt.models.formats.tables import CaseTables, Table
from sosopt.models.problem import ORIGIN, Origin, Problem, message_of
from sosopt.registry import ANY_MODEL, problem_named
from sosopt.result import Result
from sosopt.solvers.clock import Clock
from sosopt.solvers.errors import InputError
from sosopt.solvers.settings import SETTING_NAMES, Settings, given_options
from sosopt.views.progress import progress_line


@dataclass(frozen=True)
class CaseSubject:
    """A problem's name with a case's tables and options. It can be pickled, and solved in any process."""

    problem: str
    tables: CaseTables
    options: Mapping[str, Any]
    warnings: Sequence[str] = ()  # those logged while the files were opened

    @classmethod
    def opened(cls, problem: Problem, case: Any, options: Mapping[str, Any]) -> CaseSubject:
        """Read the files or frames of a case, and those that the problem's options name."""
        with collected_warnings() as warnings:
            tables, options = open_with_options(case, problem, _without_iterators(options))
        return cls(problem.name, tables, options, tuple(warnings))

    @property
    def name(self) -> str:
        return self.tables.name

    @property
    def files(self) -> Sequence[Path]:
        return self.tables.files

    def checked(self, settings: Settings) -> Any:
        """Return the problem's case as read from the tables. Bad data or settings raise an InputError."""
        problem = problem_named(self.problem)
        problem.check_settings(settings)
        return problem.read_case(self.tables, **self.options)

    def basis(self) -> Basis:
        """Read the case for its assumptions and warnings, and log none of them again."""
        with collected_warnings(is_quiet=True) as warnings:
            case = self.checked(Settings())
        return self._basis(case, warnings)

    def build(self) -> Any:
        """Return the Pyomo model, which remembers its case for a later solve."""
        with collected_warnings() as warnings:
            case = self.checked(Settings())
            model = problem_named(self.problem).build_model(case)
        basis = self._basis(case, warnings)
        setattr(model, ORIGIN, Origin(self.problem, self.name, case, basis.assumptions, basis.warnings))
        return model

    def solve(self, settings: Settings, *, load: bool = False) -> Result:
        """Read the case and solve it. `load` has no effect here, since the user holds no model to fill."""
        with collected_warnings() as warnings:
            case = self.checked(settings)
            result = self._solve(case, settings)
        basis = self._basis(case, warnings)
        return dataclasses.replace(result, assumptions=basis.assumptions, warnings=basis.warnings)

    def _basis(self, case: Any, later_warnings: Sequence[str]) -> Basis:
        """Return the case's assumptions, with the warnings from opening it and those given since."""
        given = {
            name: value.source if isinstance(value, Table) else as_data(value)
            for name, value in self.options.items()
        }
        warnings = each_once([*self.warnings, *later_warnings], self.tables.remarks)
        return basis_of(problem_named(self.problem), case, given, warnings, self.tables.settings)

    def _solve(self, case: Any, settings: Settings) -> Result:
        from sosopt.solvers.methods import run_method, unstarted

        problem, clock = problem_named(self.problem), Clock(settings.time_limit)
        task = None
        with clock.running():
            task = problem.task(case, settings)
        with progress_line(clock) as watch:
            outcome = (
                run_method(task, settings, clock, watch)
                if task
                else unstarted(problem.sense, settings, clock)
            )
        solution = problem.solution(case, task.model) if task and outcome.objective is not None else None
        message = message_of(problem, case, solution, outcome.message, *self.tables.remarks)
        return Result(
            problem=problem.name,
            case=self.name,
            method=settings.method,
            seed=settings.seed,
            solution=solution,
            seconds=clock.elapsed_s,
            **vars(dataclasses.replace(outcome, message=message)),
        )


@dataclass(frozen=True)
class ModelSubject:
    """A Pyomo model of the user's, or one from `build`, behind the same methods as a CaseSubject."""

    model: Any
    options: Mapping[str, Any]
    problem = ANY_MODEL.name
    files = ()

    @property
    def name(self) -> str:
        from sosopt.pyomo_models import model_name

        return model_name(self.model)

    def checked(self, settings: Settings) -> None:
        """Raise an InputError if the model has a component that cannot be solved."""
        from sosopt.solvers.algebra.components import check_components

        check_components(self.model)

    def basis(self) -> Basis:
        from sosopt.pyomo_models import model_basis

        return model_basis(self.model)

    def solve(self, settings: Settings, *, load: bool = False) -> Result:
        """Solve the model, and with `load` give its variables the answer as their values.

        Without `load` this is a study's trial, which must not pass the model's own values off as its finding.
        """
        from sosopt.pyomo_models import solve_model

        return solve_model(self.model, settings, load=load, keep_start=load, **self.options)[0]


Subject = CaseSubject | ModelSubject


def open_subject(problem: Any, case: Any, options: Mapping[str, Any]) -> tuple[Subject, Settings]:
    """Return the subject and the settings that `solve`'s arguments name: a problem and a case, or a model."""
    if isinstance(problem, str):
        return open_case_subject(problem, case, options)
    if case is not None:
        raise InputError("case: a Pyomo model holds its own data, and takes options by keyword only")
    settings, own_options = _split_options(options, ["search"])
    return ModelSubject(problem, _without_iterators(own_options)), settings


def open_case_subject(problem: str, case: Any, options: Mapping[str, Any]) -> tuple[CaseSubject, Settings]:
    """Open a case of the named problem, and split the options between the subject and the settings."""
    entry = problem_named(problem)
    settings, own_options = _split_options(options, [option.name for option in entry.options])
    return CaseSubject.opened(entry, case, own_options), settings


def _split_options(options: Mapping[str, Any], own_names: Sequence[str]) -> tuple[Settings, dict[str, Any]]:
    """Split options into the Settings, which all problems share, and those that `own_names` lists."""
    shared = given_options(options, [*SETTING_NAMES, *own_names])
    own_options = {name: shared.pop(name) for name in own_names if name in shared}
    return Settings(**shared), own_options


def _without_iterators(options: Mapping[str, Any]) -> dict[str, Any]:
    """Turn iterators into lists, since each run reads the options anew, and perhaps in another process."""
    once_only: Any = Iterator | MappingView
    return {name: list(value) if isinstance(value, once_only) else value for name, value in options.items()}


def as_data(value: Any) -> Any:
    """Convert an option or a table to the types of JSON. A Pyomo component becomes its name."""
    if hasattr(value, "is_variable_type") or hasattr(value, "is_indexed"):
        return value.name
    if isinstance(value, Table):
        return [list(cells) for _, cells in value.lines]
    if hasattr(value, "to_dict"):
        return as_data(value.to_dict())
    if hasattr(value, "tolist"):
        return as_data(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): as_data(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_data(entry) for entry in value]
    if isinstance(value, set | frozenset):
        return sorted(map(as_data, value), key=str)
    if isinstance(value, float):
        # JSON has no infinity, and 850.0 is the same input as 850.
        if not math.isfinite(value):
            return str(value)
        return int(value) if value.is_integer() else value
    return value if isinstance(value, str | int | None) else str(value)
