"""The catalogue: each function returns a `Game`, and a config can name any of them."""

from hetjax.games._classics import paper_example
from hetjax.games._random import random, random_sparse
from hetjax.games._soccer import soccer

__all__ = ["paper_example", "random", "random_sparse", "soccer"]
