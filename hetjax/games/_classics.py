"""Small games from the literature."""

import numpy as np

from hetjax.games._build import stochastic_game
from hetjax.games._game import Game


def paper_example() -> Game:
    """The game of Arslantas et al.'s experiment: 2 states, 2 × 2 actions, discount 0.3.

    The paper (arXiv 2311.00778) does not print the game. The numbers are those of its authors'
    public code, github.com/gdnlab/convergent_heterogeneous_learning.
    """
    rewards = [
        [[0.7739560485559633, 0.4388784397520523], [0.8585979199113825, 0.6973680290593639]],
        [[0.018835469577529906, 0.1951244703273512], [0.1522279403980706, 0.15721286105539078]],
    ]
    to_first = np.array([
        [[0.07043020113942798, 0.060749237366822584], [0.8173492711461748, 0.8890011447603218]],
        [[0.22514028479418416, 0.6857478560218359], [0.8480067307880529, 0.5996530529208655]],
    ])  # fmt: skip
    transitions = np.stack([to_first, 1 - to_first], -1)
    return stochastic_game(rewards, transitions, 0.3, name="paper_example")
