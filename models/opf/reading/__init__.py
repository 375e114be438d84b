"""Reads a transmission network from tables and from pandapower's nets."""
