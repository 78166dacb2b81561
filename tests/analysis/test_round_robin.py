import numpy as np
import pytest

import hetjax as hj
from tests.helpers import B


def test_a_table_of_fixed_strategies_is_the_game_itself():
    game = hj.matrix_game(B, 10 - 2 * B).with_discount(0.5)
    table = hj.tournament(game, [hj.Stationary([1, 0]), hj.Stationary([0, 1])], 10, 2)
    assert table.row.values.tolist() == ["Stationary 1", "Stationary 2"]
    np.testing.assert_allclose(table.payoff.mean("trial"), 2 * np.stack([B, 10 - 2 * B], -1))
    assert table.exploitability[0, 0, 0] == pytest.approx(2 * 8)
    axes = hj.plot.tournament(table).axes[0]
    np.testing.assert_allclose(axes.images[0].get_array(), 2 * B)
    with pytest.raises(ValueError, match="select only learners"):
        hj.plot.tournament(table.sel(agent=2))
    with pytest.raises(ValueError, match="learners is"):
        hj.tournament(game, [], 10)
