"""Inputs of zeros and ones settle choices, and indices that all trials share stay single."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetjax.compiler import facts
from tests.compiler.oracle import RUNS, loop_on_kernel, on_xla, rewritten_loop

pytestmark = pytest.mark.usefixtures("float64")
RNG = np.random.default_rng(0)


def names_in(program):
    for operation in program.operations:
        yield operation.name
        for body in operation.bodies.values():
            yield from names_in(body)


def choosing(levels, x):
    def turn(carried, row):
        level, own = row
        chosen = jnp.where((own < level) | (level == 1), own / 2, jnp.sin(own))
        return 1 - carried, jnp.where(carried == 1, chosen, -chosen)

    return (jax.lax.scan(turn, levels[0], (levels, x))[1],)


@pytest.mark.parametrize("level", [1.0, 0.0])
def test_a_filled_input_settles_a_choice_but_not_in_a_carry(level):
    levels, x = np.full(40, level), RNG.random((RUNS, 40))
    known = facts.find({0: levels}, own=[])
    assert ("sin" in names_in(rewritten_loop(choosing, [levels], [x], known).body)) == (level == 0)
    (expected,) = on_xla(lambda x: choosing(levels, x), x)
    loop_on_kernel(choosing, [levels], [x], 1, 4, known)
    np.testing.assert_allclose(x, expected, 1e-14)


def test_shared_indices_gather_and_scatter_as_in_xla():
    def step(sources, targets, x):
        doubled = jnp.sin(x)
        rows = (
            doubled.at[sources + 1].get(mode="fill", fill_value=7)[:, :, None]
            * doubled[sources][:, None]
        )
        return (x.at[targets * 2 - 30].add(rows.sum(1)),)

    (sources, targets), x = RNG.integers(-3, 45, (2, 70)), RNG.random((RUNS, 40, 2))
    (expected,) = on_xla(lambda x: step(sources, targets, x), x)
    loop_on_kernel(step, [sources, targets], [x], 1, 4)
    np.testing.assert_allclose(x, expected, 1e-13)
