"""Thermal units and their losses, for every problem that dispatches them."""
