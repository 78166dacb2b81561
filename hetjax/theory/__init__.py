"""Exact solutions and the paper's guarantees, in NumPy and SciPy."""
