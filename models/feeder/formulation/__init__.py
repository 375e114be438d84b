"""The one Pyomo model of a feeder, in which switches and generators are optional decisions."""
