"""`init` and `step` under a user's own transformations."""

import chex
import jax
import numpy as np
import pytest

import hetjax as hj
from tests.helpers import PAPER, SMOOTH


def play(game, agents, key, stages):
    state = hj.init(game, agents, key)
    return jax.lax.scan(lambda now, _: hj.step(game, agents, now), state, length=stages)


def trial_keys(seed, count):
    return jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), np.arange(count))


@pytest.mark.usefixtures("float64")
def test_a_users_own_loop_follows_simulate_without_retracing():
    @jax.jit
    @chex.assert_max_traces(1)
    def sweep(game, taus, keys):
        def values(tau, key):
            agents = hj.LocalQ(tau=tau), hj.LocalQ(theta=0.5, tau=tau)
            return agents[1].estimates(play(game, agents, key, 50)[0].memories[1]).v

        return jax.vmap(jax.vmap(values, (None, 0)), (0, None))(taus, keys)

    for taus in ([0.0, 0.1], [0.3, 1.0]):
        with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
            own = sweep(PAPER, np.array(taus), trial_keys(7, 3))
        result = hj.simulate(PAPER, SMOOTH, 50, 3, seed=7, sweep={"tau": taus})
        np.testing.assert_allclose(own, result.v.sel(stage=50, agent=2), atol=1e-12)


def test_info_describes_the_stage_in_the_default_precision():
    state, info = jax.jit(play, static_argnums=3)(PAPER, SMOOTH, jax.random.PRNGKey(0), 200)
    assert info.rewards[0].dtype == np.float32
    np.testing.assert_allclose(info.rewards[0], PAPER.rewards[info.state, *info.actions], rtol=1e-6)
    np.testing.assert_array_equal(info.rewards[1], -info.rewards[0])
    np.testing.assert_array_equal(info.next_state[:-1], info.state[1:])
    np.testing.assert_array_equal(state.visits.values, np.bincount(info.state))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("dtype", "count"), [("float64", 16_385), ("float32", 32_769)])
def test_a_users_own_large_vmap_escapes_the_jaxlib_miscompilation(dtype, count):
    game = hj.games.random(3, 3, 0.5)

    def one(key):
        return SMOOTH[0].estimates(play(game, SMOOTH, key, 6)[0].memories[0])

    with jax.enable_x64(dtype == "float64"):
        q, v = jax.device_get(jax.jit(jax.vmap(one))(trial_keys(0, count)))
    expected = hj.simulate(game, SMOOTH, 6, count, record=1).sel(stage=6, agent=1)
    wrong = (abs(q - expected.q.values).max((1, 2)) > 1e-4) | (
        abs(v - expected.v.values).max(1) > 1e-4
    )
    assert wrong.sum() <= (dtype == "float32")  # float32 may round a draw across an edge
