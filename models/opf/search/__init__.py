"""The search over the discrete decisions, and Ipopt's problem for the continuous rest."""
