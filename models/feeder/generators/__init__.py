"""Sites and sizes of distributed generators (DG) as decisions: their search and their proof."""
