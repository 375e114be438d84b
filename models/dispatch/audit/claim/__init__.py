"""Reads the outputs that somebody claims, for one period or several."""
