"""Audits of other people's solutions and claims."""
