"""Reads a feeder from tables, MATPOWER's files and pandapower's nets."""
