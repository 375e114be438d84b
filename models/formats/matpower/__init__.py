"""MATPOWER's case files. They are MATLAB programs, and are read without being run."""
