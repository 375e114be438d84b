"""Bounds on the loss of every radial state."""
