"""Economic dispatch for one period."""
