"""Bid-based dispatch over twelve hours: what the ramp limits cost, and each hour's price."""

import sosopt

held = sosopt.solve("bbded", "bbded10", bids="lp2")
free = sosopt.solve("bbded", "bbded10", bids="lp2", no_ramps=True)
print(f"Profit {held.objective:,.2f} $ ({held.status}); ramps cost {free.objective - held.objective:,.2f} $.")
for period, price in zip(held.solution["period"], held.solution["price"], strict=True):
    print(f"Hour {period:>2}: {price:.2f} $/MWh")
