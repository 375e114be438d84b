"""`pareto`: the trade-off between two objectives."""
