"""Changes that a later sosopt might make to its conversions and equations, without changing any problem."""

import dataclasses

import pyomo.environ as pyo

from sosopt.registry import PROBLEMS


def change_branches(monkeypatch, change):
    """`change` takes and returns the rows of the table that a MATPOWER feeder becomes, header first."""
    convert = PROBLEMS["reconfig"].matpower_tables

    def converted(_, name, file):
        case = convert(name, file)
        table = case.tables["branches"]
        lines = list(enumerate(change([list(cells) for _, cells in table.lines])))
        return dataclasses.replace(
            case, tables={**case.tables, "branches": dataclasses.replace(table, lines=lines)}
        )

    monkeypatch.setattr(type(PROBLEMS["reconfig"]), "matpower_tables", converted)


def add_column_to_feeders(monkeypatch, cell):
    change_branches(monkeypatch, lambda rows: [[*rows[0], "later"], *([*row, cell] for row in rows[1:])])


def respell_feeders(monkeypatch):
    change_branches(monkeypatch, lambda rows: [row[::-1] for row in rows])


def rewrite_equations(monkeypatch):
    for problem in (PROBLEMS["eld"], PROBLEMS["reconfig"]):

        def rewritten(_, case, build=problem.build_model):
            model = build(case)
            for row in model.component_data_objects(pyo.Constraint):
                if row.equality:
                    row.set_value(2 * row.expr.args[1] == 2 * row.expr.args[0])
            for part in model.component_data_objects((pyo.Expression, pyo.Objective)):
                part.expr = 0.5 * part.expr + 0.5 * part.expr
            return model

        monkeypatch.setattr(type(problem), "build_model", rewritten)
