"""Seeded random programs, applied again and again to their own tables, against `vmap`.

The tables hold integers, so every order of summing is exact and the results must be equal.
"""

import os
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from hetjax.compiler import compiling, facts, lowering
from hetjax.compiler.rewriting import rewrite_loop
from hetjax.compiler.tracing import flatten
from hetjax.engine import vmap
from tests.compiler.oracle import RUNS
from tests.helpers import with_slow

PROGRAMS = int(os.environ.get("HETJAX_RANDOM_PROGRAMS", 16))
TURNS = 5
LONG = np.arange(2000) ** 2 % 11 - 3
# Each makes a table from two tables `[r, c]`, and two indices that may be out of range.
MOVES = [
    lambda x, y, i, j: x + y,
    lambda x, y, i, j: x * y[i] - y[:, j, None],
    lambda x, y, i, j: jnp.maximum(x, y[::-1]),
    lambda x, y, i, j: y,
    lambda x, y, i, j: x.at[i].set(y[j]),
    lambda x, y, i, j: x.at[i, j].add(y[j, i]),
    lambda x, y, i, j: x.at[:, j].max(y[:, i]),
    lambda x, y, i, j: x.at[i].add(y[j] @ x[j]),
    lambda x, y, i, j: x.at[:, i].set(y @ x[j]),
    lambda x, y, i, j: x.at[i, y[j]].add(1),
    lambda x, y, i, j: x.at[j].set(y[i][x[i]]),
    lambda x, y, i, j: x.at[i].set(jnp.sort(y[j])),
    lambda x, y, i, j: x.at[j].set(jnp.cumsum(y[i])),
    lambda x, y, i, j: lax.dynamic_update_slice(x, y[:2, 1:], (i, j)),
    lambda x, y, i, j: x.T.reshape(x.shape) - y.min(0),
    lambda x, y, i, j: jnp.concatenate([x[:, 1:], y.sum(1, keepdims=True)], 1),
    lambda x, y, i, j: jnp.roll(x, j, 1) + y.argmax(1)[:, None],
    # Empty shapes.
    lambda x, y, i, j: x + y[:0].max(0, initial=-3) * y[:, :0].min(initial=j),
    lambda x, y, i, j: jnp.concatenate([jnp.sort(y[:0]), x, y[:0].cumsum(1)]) + y[:, :0] @ x[:0],
    lambda x, y, i, j: x.at[i, y[j, :0]].add(x[j][y[i, :0]]),
    lambda x, y, i, j: lax.scan(lambda table, row: (table + row, row), x, y[:0])[0],
    # Batched loops and branches.
    lambda x, y, i, j: jax.vmap(rotated)(x, y[:, j] % 4),
    lambda x, y, i, j: x.at[i].set(jax.vmap(halved)(y[j] % 50)),
    lambda x, y, i, j: jax.vmap(lambda a, b: lax.cond(b[0] > i, rotated, jnp.add, a, j))(x, y),
    lambda x, y, i, j: jax.vmap(lambda row: lax.scan(lambda a, b: (b - a, a), j, row)[1])(y),
    # Loops over rows, whose results stay patches of their inputs.
    lambda x, y, i, j: lax.map(lambda r: r[0].at[r[1][0] + i].add(r[1][j]), (x, y)),
    lambda x, y, i, j: lax.map(lambda r: jnp.where(r[j] > 2, r.at[i].set(j).at[1].add(1), r), x),
    lambda x, y, i, j: lax.map(lambda r: (r[1].at[j].max(r[0][i]), r[0] + 1), (x, y))[0],
    lambda x, y, i, j: lax.scan(lambda k, r: (r[k] % 5, r.at[k].add(j)), i, x, reverse=True)[1],
    # Rows with one spike.
    lambda x, y, i, j: x.at[i].add(jax.nn.one_hot(j, x.shape[1], dtype=int) * y[i, j] - 1),
    lambda x, y, i, j: x + jnp.full(x.shape[1], i).at[j].add(y[j, i] - 2).argmax(),
    lambda x, y, i, j: x.at[j].set(jnp.where(jnp.arange(x.shape[1]) == i, j, y[i]).max()),
    # Repeated indices.
    lambda x, y, i, j: x.at[i, i].add(y[j, j]),
    lambda x, y, i, j: x.at[j, jnp.resize(y, 16) % 3].add(jnp.resize(x, 16)).sort(),
    lambda x, y, i, j: x.at[y[:, j] % 2].max(y).at[jnp.resize(y, 20) % 2, i].multiply(-1),
    lambda x, y, i, j: x.at[y % 2, x % 2].set(y),
    lambda x, y, i, j: x + jnp.tri(max(x.shape) + 1, max(x.shape), dtype=int)[y[i, j], y[i, j]],
    lambda x, y, i, j: x.at[i].add(jnp.asarray(LONG).reshape(50, 40)[y[j], y[j]]),
    # Long constants.
    lambda x, y, i, j: x + jnp.asarray(LONG)[y * i],
    lambda x, y, i, j: x * LONG[: x.size].reshape(x.shape) - y[j] @ LONG[9:][: x.shape[1]],
    lambda x, y, i, j: x.at[j].add(lax.dynamic_slice(LONG, [y[i, 0] * 300], x.shape[1:])),
    lambda x, y, i, j: jnp.where(jnp.asarray(LONG > 0)[x + j], y, (jnp.asarray(LONG) * i).sum()),
]


def rotated(row, turns):
    return lax.fori_loop(0, turns, lambda k, now: jnp.roll(now, 1).at[k].add(1), row)


def halved(number):
    return lax.while_loop(lambda now: now > 2, lambda now: now // 2, number)


def random_move(chance, depth):
    kind = chance.randrange(10) if depth else None
    if kind not in range(4):
        return chance.choice(MOVES)
    one, other = random_move(chance, depth - 1), random_move(chance, depth - 1)
    if kind == 0:
        return lambda x, y, i, j: lax.cond(i > j, one, other, x, y, i, j)
    if kind == 1:
        return lambda x, y, i, j: jnp.where(x[i, j] > 2, one(x, y, i, j), other(x, y, j, i))
    turns = chance.choice([2, 17]) if kind == 2 else None
    return lambda x, y, i, j: lax.fori_loop(0, turns or i, lambda k, x: one(x, y, k, j) % 7, x)


def random_step(chance):
    plan = [(random_move(chance, 2), [chance.random() for _ in range(4)]) for _ in range(6)]
    ends = [chance.choice([0, 1, -1, -1, -2, -3]) for _ in range(2)]

    def step(shared, number, x, y):
        tables, indices = [x, y, shared], [number, x[0].argmax(), y[1, 0] % 9 - 2]
        for move, picks in plan:
            pools = tables, tables, indices, indices
            arguments = (x[int(pick**0.5 * len(x))] for x, pick in zip(pools, picks, strict=True))
            tables.append(move(*arguments))
            indices.append(tables[-1][number, 1] % 9 - 2)
            if picks[0] < 0.5:
                tables[-1] %= 7
        return indices[-1], *(tables[end].at[number, 0].add(1) for end in ends)

    return step


@pytest.mark.parametrize("seed", with_slow(range(PROGRAMS), quick=[2, 3]))
def test_a_random_program_agrees_with_vmap(seed):
    chance, rng = random.Random(seed), np.random.default_rng(seed)
    shape = chance.choice([(2, 2), (3, 5), (10, 2), (6, 9), (2, 37)])
    shared, *tables = (rng.integers(0, 5, (*own, *shape)) for own in ((), (RUNS,), (RUNS,)))
    state, step = (rng.integers(-2, 7, RUNS), *tables), random_step(chance)

    def play(state):
        return lax.fori_loop(0, TURNS, lambda _, now: step(jnp.asarray(shared), *now), state)

    expected = jax.jit(jax.vmap(play), compiler_options=vmap.compiler_options("cpu"))(state)
    known = facts.find({0: shared}, own=[])
    program = rewrite_loop(flatten(jax.make_jaxpr(step)(shared, *(x[0] for x in state))), known)
    for width in (1, chance.choice([4, 8])):
        lowered, own = lowering.lower_loop(program, 1, width, known), list(map(np.copy, state))
        compiling.Function(lowered, compiling.host()).bind(RUNS, [shared, *own])(TURNS)
        np.testing.assert_equal(own, list(map(np.asarray, expected)))
