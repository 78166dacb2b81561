import jax
import numpy as np
import pytest

from hetjax.numerics.elementary import decay, log

pytestmark = pytest.mark.usefixtures("float64")


def test_decay_is_within_three_roundings_of_the_c_library():
    x = np.concatenate([[0], np.geomspace(1e-18, 708, 100_000)])
    np.testing.assert_allclose(jax.jit(decay)(x), np.exp(-x), rtol=7e-16)


def test_decay_at_the_edges():
    edges = jax.jit(decay)(np.array([0, 709, 1e300, np.inf, np.nan]))
    np.testing.assert_array_equal(edges, [1, 0, 0, 0, np.nan])


def test_log_is_within_three_roundings_of_the_c_library():
    x = np.concatenate([1 + np.geomspace(1e-16, 1, 50_000), np.geomspace(1, 1e300, 50_000)])
    np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=7e-16)
