"""A Pyomo model in factorable form, and what can be read off that form."""
