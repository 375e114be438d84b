"""Audits a dispatch or a schedule that somebody claims."""
