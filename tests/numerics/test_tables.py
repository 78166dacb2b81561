"""float32 must keep learning, and counting, long after a plain sum has stopped."""

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.numerics.tables import Table
from tests.helpers import PAPER


@pytest.mark.parametrize("start", [2**24, 2**31, 2**46])
def test_a_float32_count_stays_exact(start):
    table = Table.of(np.full(2, start, np.float32))
    table = jax.lax.fori_loop(0, 1001, lambda _, table: table.add(1, 1.0), table)
    assert np.asarray(table.parts).astype(np.int64).sum(-1).tolist() == [start, start + 1001]


def test_a_table_reads_its_own_writes():
    table = Table.of(np.zeros((3, 2))).add(0, 1.0).add(0, 2.0).set(2, 7.0).add_everywhere(1.0)
    assert table.values.tolist() == [[4, 4], [1, 1], [8, 8]]


@pytest.mark.slow
def test_float32_follows_float64_for_twenty_million_stages():
    agents = [hj.LocalQ(tau=0.002)] * 2
    options = {"sweep": {"theta2": [0.5, 1]}, "record": 1, "keep": "v"}
    single, double = (
        hj.simulate(PAPER, agents, 20_000_000, 16, **options, dtype=dtype).v
        for dtype in ("float32", "float64")
    )
    assert single.dtype == np.float32
    assert abs(single - double).sel(theta2=1).max() < 2e-4
    # Payoff-based updates amplify any rounding, so a few such trials take another sample path.
    assert abs((single - double).mean("trial")).max() < 2e-4
    assert abs(single - double).median("trial").max() < 2e-4


def test_float32_fictitious_play_counts_and_averages_twenty_million_stages():
    game, agents = hj.matrix_game([[1, 0], [0, 3]]), [hj.fictitious_play()] * 2
    run = hj.simulate(game, agents, 20_000_000, 2, record=1, dtype="float32")
    assert (run.visits == 20_000_000).all()
    assert abs(run.pi.sum("action") - 1).max() < 1e-6
    assert abs(run.pi - [0.75, 0.25]).max() < 1e-3
