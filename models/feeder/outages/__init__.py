"""The N-1 study of a radial feeder."""
