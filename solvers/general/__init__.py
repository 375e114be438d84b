"""The five methods for any Pyomo model."""
