"""Reads the tables of a fleet and its losses."""
