"""Plots. Each takes a result, a selection from one or its file, and returns a matplotlib Figure."""

from hetjax.plot._curves import error, exploitability, lyapunov
from hetjax.plot._strategies import strategies
from hetjax.plot._sweep import sweep
from hetjax.plot._tournament import tournament
from hetjax.plot._values import values

__all__ = ["error", "exploitability", "lyapunov", "strategies", "sweep", "tournament", "values"]
