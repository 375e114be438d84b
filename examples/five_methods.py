"""The five methods on the 40-unit system, each measured against the proved bound."""

import sosopt

results = [
    sosopt.solve("eld", "eld40", method=name, seed=1) for name in ("sos", "pso", "ipopt", "hybrid", "exact")
]
bound = results[-1].bound
for result in results:
    print(
        f"{result.method:<7} {result.status:<9} {result.objective:,.4f} $/h, "
        f"{result.objective - bound:>9,.4f} above the bound, in {result.seconds:.2f} s"
    )
