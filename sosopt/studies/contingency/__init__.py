"""A feeder's line outages."""
