"""Placement of distributed generation (DG) on a radial feeder."""
