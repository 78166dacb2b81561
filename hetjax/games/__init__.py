"""The catalogue: each function returns a game, and a config can name any of them."""

from hetjax.games.classics import (
    big_match,
    blotto,
    matching_pennies,
    paper_example,
    rock_paper_scissors,
    shapley,
)
from hetjax.games.crowds import congestion, jordans_pennies, stag_hunt
from hetjax.games.markets import bertrand, cournot, logit_pricing, prisoners_dilemma
from hetjax.games.random_games import near_zero_sum, random, random_sparse, shapley_network
from hetjax.games.soccer_game import soccer

__all__ = [
    "bertrand",
    "big_match",
    "blotto",
    "congestion",
    "cournot",
    "jordans_pennies",
    "logit_pricing",
    "matching_pennies",
    "near_zero_sum",
    "paper_example",
    "prisoners_dilemma",
    "random",
    "random_sparse",
    "rock_paper_scissors",
    "shapley",
    "shapley_network",
    "soccer",
    "stag_hunt",
]
