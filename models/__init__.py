"""Power-system problems: one folder each, and what they share."""
