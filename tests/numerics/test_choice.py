import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

from hetjax.numerics.choice import draw, respond

ALL = np.ones(3, bool)


@pytest.mark.parametrize("size", [4, 50, 600])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_an_outcome_of_probability_zero_is_never_drawn(size, dtype):
    rng = np.random.default_rng(0)
    chances = rng.random((3000, size)) * (rng.random((3000, size)) < 0.5)
    chances[np.arange(3000), rng.integers(size, size=3000)] += 0.1
    chances = (chances / chances.sum(1, keepdims=True)).astype(dtype)
    tiny = 2.0**-24 if dtype == "float32" else 2.0**-33
    on_an_edge = np.clip(chances.cumsum(1)[:, size // 2], tiny, 1 - tiny)
    with jax.enable_x64(dtype == "float64"):
        for uniforms in (np.full(3000, tiny), np.full(3000, 1 - tiny), on_an_edge):
            drawn = jax.jit(jax.vmap(draw))(chances, uniforms.astype(dtype))
            assert (chances[np.arange(3000), np.asarray(drawn)] > 0).all()


@pytest.mark.usefixtures("float64")
def test_a_long_row_is_split_as_its_running_sum_is():
    rng = np.random.default_rng(0)
    chances, uniforms = rng.dirichlet(np.ones(700)), rng.random(5000)
    drawn = jax.jit(jax.vmap(draw, (None, 0)))(chances, uniforms)
    np.testing.assert_array_equal(drawn, chances.cumsum().searchsorted(uniforms))


def test_draws_split_the_interval_in_order():
    drawn = jax.vmap(draw, (None, 0))(jnp.array([0.2, 0, 0.5, 0.3]), jnp.array([0.1, 0.21, 0.71]))
    assert drawn.tolist() == [0, 2, 3]


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("values", "legal", "settings", "expected"),
    [
        ([1.0, 2, 4], ALL, (2.0,), softmax([0.5, 1, 2])),
        ([1.0, 2, 9], [True, True, False], (1.0,), [*softmax([1, 2]), 0]),
        ([1e300, -1e300, 0], ALL, (1e-300,), [1, 0, 0]),
        ([0.1 + 0.2, 0.3, 0], ALL, (0.0,), [0.5, 0.5, 0]),
        ([-1, 1e-17, -1e-17], ALL, (0.0, 1.0), [0, 0.5, 0.5]),
        ([1, 1 + 1e-11, 0], ALL, (0.0, 1.0), [0, 1, 0]),
        ([5.0, 3, 3], [False, True, True], (0.0, 0.0, "first"), [0, 1, 0]),
    ],
)
def test_responses(values, legal, settings, expected):
    policy = respond(jnp.array(values), jnp.array(legal), *settings)
    np.testing.assert_allclose(policy, expected, rtol=1e-14)
