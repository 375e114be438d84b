"""The public functions that make one calculation. Those that make many are in sosopt.studies."""
