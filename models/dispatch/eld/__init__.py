"""The entry `eld`: economic dispatch of one period, or of a profile of demands."""
