"""The explanation of an infeasible case: which limits conflict, and by how much."""
