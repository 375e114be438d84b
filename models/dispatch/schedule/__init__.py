"""Dispatch over several periods, with a fixed demand or with bids."""
