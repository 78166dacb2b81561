"""A shortcut that says it is sure must give what the whole policy gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetjax.numerics import streams
from hetjax.numerics.choice import TIE_TOLERANCE, draw, one_hot, respond, with_exploration
from hetjax.numerics.shortcuts import clear_best, draw_near_greedy

DTYPES = pytest.mark.parametrize("dtype", ["float64", "float32"])
SAMPLES = 40_000


@DTYPES
@pytest.mark.parametrize("count", [4, 15, 100, 800])
def test_the_closed_form_draws_the_policys_action(count, dtype):
    def both(best, epsilon, uniform):
        policy = with_exploration(one_hot(best, count), jnp.ones(count, bool), epsilon)
        return draw(policy, uniform), *draw_near_greedy(best, count, epsilon, uniform)

    rng = np.random.default_rng(count)
    best, edge = rng.integers(0, count, (2, SAMPLES)).astype(np.int32)
    epsilon = rng.choice([0, 1, 0.5, *rng.random(9), *10.0 ** -np.arange(1, 20)], SAMPLES)
    ordinary = streams.uniform(rng.integers(0, 2**32, SAMPLES, np.uint32), dtype)
    # These lie within a few roundings of an edge between two actions.
    near = edge * epsilon / count + (edge > best) * (1 - epsilon)
    near += rng.integers(-40, 40, SAMPLES) * np.finfo(dtype).eps / 8
    near = near.clip(streams.resolution(dtype) / 2, 1 - streams.resolution(dtype) / 2)
    with jax.enable_x64(dtype == "float64"):
        for uniform in (near, ordinary):
            given = best, epsilon.astype(dtype), uniform.astype(dtype)
            expected, action, is_sure = jax.device_get(jax.jit(jax.vmap(both))(*given))
            np.testing.assert_array_equal(action[is_sure], expected[is_sure])
    # Of the ordinary numbers, nearly all are sure, unless float32 has to tell 800 actions apart.
    assert is_sure.mean() > (0 if (count, dtype) == (800, "float32") else 0.9)


def test_the_closed_form_gives_up_without_a_best_action_or_a_chance():
    for best, epsilon in ((-1, 0.1), (1, np.nan)):
        assert not draw_near_greedy(jnp.int32(best), 5, jnp.array(epsilon), jnp.array(0.5))[1]


@DTYPES
def test_a_clear_best_action_is_the_only_best_response(dtype):
    def both(values, legal, error):
        peak = jnp.where(legal, values, -jnp.inf).max()
        return respond(values, legal, 0.0, 0.5), clear_best(values, legal, peak + error, 0.5)

    rng = np.random.default_rng(0)
    level = rng.choice([0, 1, -300], (SAMPLES, 1))
    gaps = rng.integers(0, 40, (SAMPLES, 5)) / 2 * TIE_TOLERANCE[dtype] * np.maximum(abs(level), 1)
    legal = (rng.random((SAMPLES, 5)) < 0.8) | (np.arange(5) == 2)
    error = abs(level[:, 0]) * np.finfo(dtype).eps * rng.choice([0, -1, 1], SAMPLES)
    with jax.enable_x64(dtype == "float64"):
        given = (level - gaps).astype(dtype), legal, error.astype(dtype)
        response, best = jax.device_get(jax.jit(jax.vmap(both))(*given))
    np.testing.assert_array_equal(response[best >= 0], np.eye(5)[best[best >= 0]])
    assert 0.1 < (best >= 0).mean() < 0.9
