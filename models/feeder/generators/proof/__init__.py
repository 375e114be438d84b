"""Bounds on the objective of any placement."""
