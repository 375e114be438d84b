"""Place distributed generation: what each further unit saves."""

import sosopt

for units in (1, 2):
    result = sosopt.solve("dg", "feeder33", units=units, max_kw=3000)
    sites = " and ".join(f"{unit['p_kw']:.0f} kW at bus {unit['bus']}" for unit in result.solution["dg"])
    print(f"{result.objective:.2f} kW of loss ({result.status}) with {sites}")
