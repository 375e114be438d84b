"""`compare`: runs several methods over many seeds, and ranks them."""
