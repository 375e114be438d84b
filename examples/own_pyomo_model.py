"""A valve-point model of one's own, solved by Ipopt, by pure SOS and by the hybrid."""

import pyomo.environ as pyo

import sosopt

# pmin, pmax, c0, c1, c2, ripple, frequency: the 13 units of Sinha et al. (2003)
UNITS = [(0, 680, 550, 8.1, 0.00028, 300, 0.035)]
UNITS += [(0, 360, c0, 8.1, 0.00056, 200, 0.042) for c0 in (309, 307)]
UNITS += [(60, 180, 240, 7.74, 0.00324, 150, 0.063)] * 6
UNITS += [(pmin, 120, 126, 8.6, 0.00284, 100, 0.084) for pmin in (40, 40, 55, 55)]


def dispatch_model() -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.p = pyo.Var(range(len(UNITS)), bounds=lambda _, unit: UNITS[unit][:2])
    model.balance = pyo.Constraint(expr=sum(model.p.values()) == 2520)
    model.cost = pyo.Objective(
        expr=sum(
            c0 + c1 * p + c2 * p**2 + abs(ripple * pyo.sin(frequency * (pmin - p)))
            for p, (pmin, _, c0, c1, c2, ripple, frequency) in zip(model.p.values(), UNITS, strict=True)
        )
    )
    return model


model = dispatch_model()
converged = pyo.check_optimal_termination(pyo.SolverFactory("sosopt.ipopt").solve(model))
print(f"sosopt.ipopt  {model.cost():,.2f} $/h  {'a local optimum' if converged else 'stalled at a kink'}")
for method in ("sos", "hybrid"):
    result = sosopt.solve(dispatch_model(), method=method, time_limit=10)
    proof = "no bound" if result.bound is None else f"no dispatch costs under {result.bound:,.2f}"
    print(f"{method:<13} {result.objective:,.2f} $/h  {result.status}, {proof}")
