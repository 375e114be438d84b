"""Results for people: in the terminal, as figures, as tables for papers, and as a page."""
