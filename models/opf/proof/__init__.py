"""Bounds on the objective of any operating point."""
