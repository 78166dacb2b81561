"""Users' rules must run on the kernel, and play as they do under `vmap`."""

import pytest

import hetjax as hj
from tests.compiler.ordinary_rules import RULES
from tests.helpers import adding, assert_same_paths, awkward_game, with_slow

# The small game's tables fit in registers, and it has illegal actions.
SMALL, SPARSE = awkward_game(), hj.games.random_sparse(12, (4, 2), 0.6)
IN_SPARSE_GAME = "CountedModel", "DoubleQ", "Ewa", "KlUcb", "QLambda", "Sarsa", "WolfPhc"
UNIFORM = adding(lambda: 0)()


@pytest.mark.parametrize("name", with_slow(RULES, quick=["CountedModel", "KlUcb"]))
def test_a_rule_plays_on_the_kernel_as_under_vmap(name, force_width):
    force_width(4)
    game, agents = SPARSE if name in IN_SPARSE_GAME else SMALL, (RULES[name](), UNIFORM)
    on_kernel, under_vmap = (
        hj.simulate(game, agents, 400, 4, record=4, keep=["q", "pi"], backend=backend)
        for backend in ("kernel", "vmap")
    )
    assert_same_paths(on_kernel, under_vmap)
    assert on_kernel.q.isel(agent=0).std("trial").max() > 0  # it has learned from its own play
