"""The contracts that rules and games must meet. Run them on your own."""

from hetjax.testing.rules import check_learner

__all__ = ["check_learner"]
