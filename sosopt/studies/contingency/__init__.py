"""`contingency`: the N-1 study of a feeder's lines."""
