"""The entry `bbded`: dynamic dispatch with bids from customers."""
