"""The methods of proof that several problems share: branching, cuts, refinement and certified LPs."""
