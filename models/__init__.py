"""The three families of power-system problems, and the curves, formats and protocols that they share."""
