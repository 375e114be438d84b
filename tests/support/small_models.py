import pyomo.environ as pyo


def model_of(objective=None, *rows, sense=pyo.minimize, **variables):
    """A variable is (low, high), or (low, high, domain). Functions take the variables in their order."""
    model = pyo.ConcreteModel()
    for name, (low, high, *domain) in variables.items():
        model.add_component(name, pyo.Var(bounds=(low, high), within=domain[0] if domain else pyo.Reals))
    arguments = [model.component(name) for name in variables]
    if objective:
        model.objective = pyo.Objective(expr=objective(*arguments), sense=sense)
    model.rows = pyo.ConstraintList()
    for row in rows:
        model.rows.add(row(*arguments))
    return model
