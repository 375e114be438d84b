"""Offers "sosopt" and "sosopt.ipopt" in Pyomo's SolverFactory, in its new interface and its old one."""
