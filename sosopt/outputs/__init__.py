"""Writes answers and cases to files. A path is checked before the work, and written whole or not at all."""
