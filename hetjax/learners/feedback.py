"""What an agent learns of the worth of its actions in one stage."""

from jax import Array

from hetjax.learners.protocol import Experience
from hetjax.learners.view import View
from hetjax.numerics.choice import one_hot
from hetjax.numerics.tables import Table

#: The kinds of feedback that need the game's model.
MODELLED = ("action", "expected")


def worth_of_actions(feedback: str, view: View, experience: Experience, v: Table) -> Array:
    """Return `u[a]`. All three kinds of feedback have the same mean."""
    if feedback == "expected":
        return view.expected(v.values)
    if feedback == "action":
        return view.lookahead(v.values, experience.state, experience.opponent_action)
    earned = experience.reward + view.discount * v[experience.next_state]
    return one_hot(experience.action, view.actions) * (
        earned / experience.policy[experience.action]
    )
