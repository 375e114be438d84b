"""Add a constraint to a bundled model, and see what it costs."""

import pyomo.environ as pyo

import sosopt

model = sosopt.build("eld", "eld13", no_loss=True)
free = sosopt.solve(model)
model.corridor = pyo.Constraint(expr=model.p[1] + model.p[2] <= 700)
limited = sosopt.solve(model, time_limit=10)
print(f"Without the corridor: {free.objective:,.2f} $/h, {free.status}")
print(f"With it: {limited.objective:,.2f} $/h, {limited.status}, gap {limited.gap:.3%}")
print(f"Units 1 and 2 now give {model.corridor():.1f} MW")
