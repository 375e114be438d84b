"""Economic dispatch of one period: its model, search and proof."""
