"""Lists what a user changed in a built model, in terms that do not depend on how we write its equations."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

_STATEMENTS = (pyo.Constraint, pyo.Objective)


def differences(model: Any, fresh: Any) -> dict[str, Any]:
    """Return by name the properties that differ from a fresh model's, and None for a removed statement.

    Where the user's expression contains ours, as after `objective.expr += term`, ours is a placeholder.
    """
    edited, original = _ExpressionWriter(model), _ExpressionWriter(fresh)
    original_parts = {
        part.name: part
        for component in fresh.component_objects((*_STATEMENTS, pyo.Var, pyo.Expression, pyo.Param))
        if getattr(component, "mutable", True)
        for part in component.values()
    }
    objectives = [original.properties(row)["body"] for row in fresh.component_data_objects(pyo.Objective)]
    active = {row.name for row in model.component_data_objects(_STATEMENTS, active=True)}
    originally_active = {row.name for row in fresh.component_data_objects(_STATEMENTS, active=True)}
    found: dict[str, Any] = dict.fromkeys(originally_active - active)
    while edited.pending:
        name, part = edited.pending.pop()
        before = original.properties(original_parts[name]) if name in original_parts else {}
        changed = {
            key: value for key, value in edited.properties(part).items() if before.get(key, ...) != value
        }
        if "body" in changed:
            if before.get("body"):
                changed["body"] = changed["body"].replace(before["body"], "\0before")
            for objective in (text for text in objectives if " " in text):  # a lone name is the user's too
                changed["body"] = changed["body"].replace(objective, "\0objective")
        if name in active and name not in originally_active:
            changed["active"] = True
        if changed:
            found[name] = changed
    return found


class _ExpressionWriter(StreamBasedExpressionVisitor):
    """Writes expressions as text, in which variables, parameters and named expressions stand by name."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self._model, self._names = model, dict[int, str]()
        self.pending: list[tuple[str, Any]] = []
        """The active statements, and the named parts that have been met."""
        for statement in model.component_data_objects(_STATEMENTS, active=True):
            self._register(statement)

    def properties(self, part: Any) -> dict[str, Any]:
        """Return what can be edited in a constraint, objective, named expression, variable or parameter."""
        if part.ctype is pyo.Constraint:
            texts = map(self.walk_expression, part.to_bounded_expression())
            return dict(zip(("lower", "body", "upper"), texts, strict=True))
        if part.is_named_expression_type():
            return {"body": self.walk_expression(part.expr), "sense": int(getattr(part, "sense", 0))}
        if part.is_variable_type():
            held = {"fixed": [part.value]} if part.fixed else {"fixed": None, "start": part.value}
            return {"lower": part.lb, "upper": part.ub, "integer": part.is_integer(), **held}
        return {"value": pyo.value(part, exception=False)}

    def initializeWalker(self, expression: Any) -> tuple[bool, str | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _: Any, child: Any, place: int) -> tuple[bool, str | None]:
        if type(child) in native_types:
            return False, repr(float(child) if isinstance(child, int | float) else child)
        if child.is_expression_type() and not child.is_named_expression_type():
            return True, None
        return False, repr(self._register(child)) if hasattr(child, "parent_component") else str(child)

    def exitNode(self, node: Any, texts: list[str]) -> str:
        # Without brackets, a sum reads the same however Pyomo has nested it.
        if isinstance(node, SumExpression):
            return " + ".join(texts)
        return f"{node.getname()}({', '.join(texts)}){getattr(node, 'strict', '')}"

    def _register(self, part: Any) -> str:
        """Return a part's name, and queue the part in `pending` when it is first met."""
        if id(part) not in self._names:
            is_own = part.model() is self._model
            self._names[id(part)] = part.name if is_own else f"\0{len(self._names)}"
            self.pending.append((self._names[id(part)], part))
        return self._names[id(part)]
