"""The distributions of `jax.random`, which must draw XLA's numbers from the same key."""

import jax
import numpy as np
import pytest
from jax import random

from hetjax.compiler import tracing
from hetjax.compiler.program import UnsupportedError
from tests.compiler.oracle import RUNS, assert_agree, on_kernel
from tests.helpers import with_slow

#: Each takes a key, and three numbers from 0.1 to 3.1.
SAMPLERS = {
    "gamma": random.gamma,
    "beta": lambda key, a: random.beta(key, a, a[::-1]),
    "dirichlet": random.dirichlet,
    "a key for each": lambda key, a: jax.vmap(random.loggamma)(random.split(key, 3), a),
    "student's t": lambda key, a: random.t(key, a[0], (2, 20)),
    "poisson": lambda key, a: random.poisson(key, 9 * a),
    "binomial": lambda key, a: random.binomial(key, (30 * a).round(), 0.4),
    "by inversion": lambda key, a: [
        *(draw(key) for draw in (random.cauchy, random.gumbel, random.laplace, random.logistic)),
        *(draw(key, a / 4) for draw in (random.geometric, random.pareto, random.rayleigh)),
        random.truncated_normal(key, -a, a),
    ],
}


@pytest.mark.parametrize("name", with_slow(SAMPLERS, quick=["gamma"]))
def test_a_sampler_draws_jaxs_own_numbers(name, rng):
    def drawn(seed, a):
        return SAMPLERS[name](random.key(seed), a)

    assert_agree(drawn, np.arange(RUNS), 0.1 + 3 * rng.random((RUNS, 3)), rtol=1e-11, widths=[4])


def test_a_sampler_that_a_newer_jax_has_renamed_is_not_lowered(monkeypatch):
    monkeypatch.setitem(tracing._SAMPLERS, "random_gamma", ("_no_such_function",))
    with pytest.raises(UnsupportedError, match="'random_gamma'"):
        on_kernel(lambda a: random.gamma(random.key(0), a), np.ones(4))
