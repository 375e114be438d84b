"""Several methods over many seeds."""
