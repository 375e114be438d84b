"""Population searches over a box: Symbiotic Organisms Search and particle swarm."""
