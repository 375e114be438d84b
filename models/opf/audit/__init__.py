"""Audits an operating point that somebody claims."""
