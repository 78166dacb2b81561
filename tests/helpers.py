"""Games and checks that several test modules share."""

import dataclasses
import signal
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.learners import Estimates
from hetjax.run import batches

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"

#: Value 1/7, with strategies (3/7, 4/7) and (2/7, 5/7).
B = np.array([[3.0, -1], [-2, 1]])
PAPER = hj.games.paper_example()
PAPER_VALUES = np.array([0.9684617070, 0.3845267305])
SMOOTH = hj.LocalQ(tau=0.1), hj.LocalQ(theta=0.5, tau=0.1)


def awkward_game(seed=0):
    """3 states, 3 × 2 actions, masks, general-sum integer rewards and impossible moves."""
    rng = np.random.default_rng(seed)
    transitions = rng.dirichlet(np.ones(3), (3, 3, 2)) * (rng.random((3, 3, 2, 3)) < 0.7)
    transitions[..., 1] += 0.1
    return hj.stochastic_game(
        rng.integers(-2, 3, (3, 3, 2)),
        transitions / transitions.sum(-1, keepdims=True),
        0.4,
        column_rewards=rng.integers(-2, 3, (3, 3, 2)),
        legal=([[1, 1, 1], [0, 1, 1], [1, 0, 1]], [[1, 1], [1, 1], [0, 1]]),
        start=[0.5, 0, 0.5],
    )


def _lotteries():
    rng, ring = np.random.default_rng(0), hj.games.random_sparse(12, 2, 0.5)
    coin = np.full((1, 2, 2, 2), [0.25, 0.75])
    return [
        hj.sparse_game(rng.normal(size=coin.shape), np.zeros(coin.shape), coin, 0.5),
        hj.stochastic_game(
            rng.normal(size=(2, 2, 2, 2)), PAPER.transitions, 0.5, column_rewards=PAPER.rewards
        ),
        hj.stochastic_game(rng.normal(size=(12, 2, 2, 12)), ring.transitions, 0.5),
    ]


#: Games whose rewards depend on the outcome: a coin, a dense one, and one that becomes sparse.
LOTTERIES = _lotteries()


def adding(amount):
    """Return a new class of rule, which adds `amount()` to `v` on every stage."""

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Adder:
        unused: float = 0.0

        def init(self, view):
            return jnp.zeros(view.states)

        def policy(self, v, view, state):
            return view.uniform()[state]

        def update(self, v, view, seen):
            return v + amount()

        def estimates(self, v):
            return Estimates(v=v)

    return Adder


def assert_same_paths(actual, expected, tolerance=1e-9):
    assert list(actual.data_vars) == list(expected.data_vars)
    for name in expected.data_vars:
        assert actual[name].dims == expected[name].dims
        np.testing.assert_allclose(actual[name], expected[name], 0, tolerance, err_msg=name)


def with_slow(cases, quick):
    """Return a test's parameters, all marked as slow but the `quick` ones."""
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]


def interrupt_at(run, stage, first_run=0, *, chunk):
    """Call `run`, and press Ctrl-C during a chunk that starts past a given run and stage."""
    play_chunk = batches._play_chunk

    def interrupted(experiment, backend, collector, at, most):
        if at.batch.start >= first_run and at.stage >= stage:
            signal.raise_signal(signal.SIGINT)
        return play_chunk(experiment, backend, collector, at, min(most, chunk))

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "_play_chunk", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run()
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
