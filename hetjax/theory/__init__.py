"""Exact solutions and the paper's guarantees, in NumPy and SciPy."""

TOLERANCE = 1e-9  # of `solve`; it is here so that the command line can show it without SciPy
