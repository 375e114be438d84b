"""Small numerical kernels and array types that several parts use."""
