"""What you need to write a learning rule. Start with `Learner`."""

from hetjax.learners.protocol import Estimates, Experience, Learner
from hetjax.learners.view import View
from hetjax.numerics.choice import one_hot, respond
from hetjax.numerics.tables import Table

__all__ = ["Estimates", "Experience", "Learner", "Table", "View", "one_hot", "respond"]
