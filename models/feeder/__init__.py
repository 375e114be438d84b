"""Radial distribution feeders: what reconfiguration and DG placement share."""
