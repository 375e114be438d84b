"""Reads a case from tables, MATPOWER's files and pandapower's nets."""
