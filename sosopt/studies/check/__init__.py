"""`check`: audits of other people's solutions and claimed values."""
