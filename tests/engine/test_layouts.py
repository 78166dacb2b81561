"""Every layout against the NumPy reference, path for path."""

import functools

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.engine import plan, runner, xla
from hetjax.games._storage import stack
from tests.helpers import PAPER, SMOOTH, assert_same_paths, awkward_game

AGENTS = (
    hj.LocalQ(alpha=hj.Power(1)),
    hj.LocalQ(alpha=hj.Power(0.7, 0.5), ties="first", initial_v=1),
)
GRID = {
    "game": [awkward_game(0), awkward_game(1)],
    "tau": [0, 0.5],
    "theta1": [0, 0.5, 1],
    "second": {"full": {}, "no_model": {"knows_model2": False}, "myopic": {"discount": 0}},
}


@functools.cache
def reference():
    return hj.simulate(awkward_game(), AGENTS, 200, 2, sweep=GRID, backend="numpy")


@pytest.mark.parametrize("layout", ["selects", "mixed", "slices", "wide"])
def test_each_layout_follows_the_reference(layout, force_layout):
    force_layout(layout)
    assert_same_paths(hj.simulate(awkward_game(), AGENTS, 200, 2, sweep=GRID), reference())


@pytest.mark.parametrize("game", [PAPER, hj.games.random(40, (35, 2))], ids=["paper", "long rows"])
def test_the_chosen_layout_follows_the_reference(game):
    agents = hj.LocalQ(tau=0.002), hj.LocalQ(theta=0.5, tau=0.002)
    fast, slow = (hj.simulate(game, agents, 1500, 2, backend=name) for name in ("jax", "numpy"))
    assert_same_paths(fast, slow)


@pytest.mark.parametrize(
    ("states", "actions", "layout"), [(2, 2, "selects"), (3, 10, "mixed"), (20, 10, "slices")]
)
def test_the_tuned_path_is_chosen_by_the_games_size(states, actions, layout):
    games = stack([hj.games.random(states, actions)])
    assert plan.make_plan(games, SMOOTH, ("v",), 30).layout == layout


def test_without_xlas_internals_the_plain_layout_takes_over(monkeypatch):
    monkeypatch.setattr(xla, "has_kernels", lambda: False)
    assert runner.Engine(stack([PAPER]), SMOOTH, ("v",), "float64", 30).plan.layout == "wide"
    monkeypatch.setitem(xla._OPTIONS, "xla_cpu_no_such_option", 1)
    assert xla.compiler_options.__wrapped__("cpu").keys() == xla._OPTIONS.keys() - {
        "xla_cpu_no_such_option"
    }


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("rows", [16_385, 32_769])
def test_the_compiler_options_cure_the_jaxlib_miscompilation(rows):
    rng = np.random.default_rng(0)
    matrix, vectors = rng.random((3, 3)), rng.random((rows, 3))
    program = jax.vmap(lambda y: (matrix @ y).max())
    peaks = jax.jit(program, compiler_options=xla.compiler_options("cpu"))(vectors)
    np.testing.assert_allclose(peaks, (vectors @ matrix.T).max(1), rtol=1e-14)


@pytest.mark.parametrize("runs", [16_385, 32_769])
def test_one_very_wide_batch_is_right(runs, force_layout, monkeypatch):
    game = hj.games.random(3, 3, 0.5)
    tuned = hj.simulate(game, SMOOTH, 6, runs, record=1)
    force_layout("wide")
    monkeypatch.setattr(
        runner, "make_plan", lambda *_: plan.Plan("wide", plan.local_devices(), 1, runs, 1, 0)
    )
    assert_same_paths(hj.simulate(game, SMOOTH, 6, runs, record=1), tuned)
    assert_same_paths(
        tuned.isel(trial=slice(3)), hj.simulate(game, SMOOTH, 6, 3, record=1, backend="numpy")
    )
