"""Bid-based dynamic dispatch. The schedule itself is in models/schedule/."""
