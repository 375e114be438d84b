"""Optimisation for Pyomo models. Nothing here knows about power systems."""
