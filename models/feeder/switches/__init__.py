"""Switch positions as decisions: their search and their proof."""
