"""A generating unit's curves and the outputs that it may take."""
