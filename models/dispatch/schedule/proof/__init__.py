"""Bounds on the cost of any schedule."""
