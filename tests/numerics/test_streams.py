import jax
import numpy as np
import pytest
from scipy import stats

from hetjax.numerics import streams


def test_generator_gives_the_published_xoshiro128_plus_plus_sequence():
    # The reference implementation's first outputs from the state (1, 2, 3, 4).
    expected = [641, 1573767, 3222811527, 3517856514, 836907274, 4247214768]
    stream = tuple(np.array([word], np.uint32) for word in (1, 2, 3, 4))
    for value in expected:
        stream, bits = streams.advance(stream)
        assert bits[0] == value


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_extreme_bits_stay_strictly_inside_the_unit_interval(dtype):
    low, high = streams.uniform(np.array([0, 2**32 - 1], np.uint32), dtype)
    assert 0 < low < 1e-6
    assert 1 - 1e-6 < high < 1


def test_draws_are_uniform_and_unrelated_across_trials_and_purposes():
    keys = jax.vmap(streams.trial_key, (None, 0))(streams.seed_words(0), np.arange(4000))
    _, bits = streams.advance(jax.jit(jax.vmap(streams.from_key))(keys))
    draws = streams.uniform(np.asarray(bits), np.float64)
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    neighbours = np.hstack([draws[1:], draws[:-1]])
    assert abs(np.corrcoef(neighbours.T) - np.eye(10)).max() < 4 / np.sqrt(4000)
