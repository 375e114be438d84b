"""pandapower's networks as cases. Only their tables are read, so pandapower itself is not needed."""
