"""Reconfigure a feeder, and confirm the new positions with a power flow."""

import sosopt

result = sosopt.solve("reconfig", "feeder33", dg=["14:500"])
found = result.solution
print(f"Open {found['to_open']} and close {found['to_close']} ({result.status}).")
flow = sosopt.power_flow("feeder33", open=found["open"], dg=["14:500"])
print(f"The loss falls from {found['initial']['loss_kw']:.2f} to {flow.loss_kw:.2f} kW.")
