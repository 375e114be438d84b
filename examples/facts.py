"""Optimal power flow with and without the FACTS devices. The bound says whether their gain is real."""

import sosopt

without = sosopt.solve("opf", "ieee30_facts", no_facts=True)
with_them = sosopt.solve("opf", "ieee30_facts")
print(f"Without devices no operating point costs less than {without.bound:.2f} $/h.")
print(f"With them one costs {with_them.objective:.2f} $/h:")
for device in with_them.solution["facts"]:
    print(f"  {device['kind']} on branch {device['branch']} at {device['setting']:.4f}")
