"""Plots. Each takes a result, a selection from one or its file, and returns a matplotlib Figure."""

from hetjax.plot.curve_plots import error, exploitability, lyapunov, regret
from hetjax.plot.impulse_plot import impulse_response
from hetjax.plot.reward_plot import reward
from hetjax.plot.strategy_plot import strategies
from hetjax.plot.sweep_plot import sweep
from hetjax.plot.tournament_plot import tournament
from hetjax.plot.value_plot import values

__all__ = [
    "error",
    "exploitability",
    "impulse_response",
    "lyapunov",
    "regret",
    "reward",
    "strategies",
    "sweep",
    "tournament",
    "values",
]
