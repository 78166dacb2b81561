"""The contracts that rules and games must meet. Run them on your own."""

from hetjax.testing.games import check_game
from hetjax.testing.rules import check_learner

__all__ = ["check_game", "check_learner"]
