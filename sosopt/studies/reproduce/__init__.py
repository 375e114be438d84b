"""`reproduce`: runs the papers' experiments again."""
