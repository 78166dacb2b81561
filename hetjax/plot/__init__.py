"""Plots. Each takes a result, or a selection from one, and returns a matplotlib Figure."""

from hetjax.plot._values import values

__all__ = ["values"]
