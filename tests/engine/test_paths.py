"""The kernel and `vmap` against the NumPy reference, and the choice between them."""

import dataclasses
import functools
import sys

import jax
import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest
import xarray as xr

import hetjax as hj
from benchmarks.contenders.plain_q import PlainQ
from hetjax.compiler import compiling
from hetjax.engine import plan, vmap
from tests.helpers import PAPER, SMOOTH, adding, assert_same_paths, awkward_game

pytestmark = pytest.mark.optimised_xla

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
SOLVER = adding(lambda: jnp.linalg.cholesky(4 * jnp.eye(1))[0, 0])()


@functools.cache
def reference():
    return hj.simulate(awkward_game(), AGENTS, 200, 2, sweep=GRID, backend="numpy")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("width", [1, 4, 8, 16])
def test_the_kernel_follows_the_reference_at_each_width(width, force_width):
    force_width(width)
    assert_same_paths(hj.simulate(awkward_game(), AGENTS, 200, 2, sweep=GRID), reference())


def test_vmap_follows_the_reference():
    result = hj.simulate(awkward_game(), AGENTS, 200, 2, sweep=GRID, backend="vmap")
    assert_same_paths(result, reference())


@pytest.mark.parametrize(
    "game",
    [PAPER, hj.games.random(40, (35, 2)), hj.games.random(1, (1000, 3), 0)],
    ids=["paper", "long rows", "very long rows"],
)
@pytest.mark.slow_after_first
def test_the_default_path_follows_the_reference(game):
    agents = hj.LocalQ(tau=0.002), hj.LocalQ(theta=0.5, tau=0.002)
    fast, slow = (hj.simulate(game, agents, 1500, 3, backend=name) for name in ("jax", "numpy"))
    assert_same_paths(fast, slow)
    assert [(x.backend, x.device) for x in (fast, slow)] == [("kernel", "cpu"), ("numpy", "cpu")]


@pytest.mark.parametrize("game", [awkward_game(), hj.games.random(30, 5)], ids=["small", "large"])
def test_a_q_learner_on_plain_arrays_matches_the_built_in_one(game):
    plain, built_in = (
        hj.simulate(game, (rule, rule), 500, 8, keep=["q", "visits"], backend="kernel")
        for rule in (PlainQ(), hj.QLearning())
    )
    assert_same_paths(plain, built_in)


def test_what_early_runs_share_is_unlearned_when_a_later_batch_differs(small_batches):
    scenarios = {f"same{i}": {} for i in range(2500)}
    scenarios["same2222"] = {"theta1": 0.3, "tau2": 0.7}
    swept = hj.simulate(PAPER, SMOOTH, 50, 1, sweep={"case": scenarios}, record=2)
    alone = hj.simulate(PAPER, (hj.LocalQ(0.3, 0.1), hj.LocalQ(0.5, 0.7)), 50, 1, record=2)
    assert_same_paths(swept.sel(case="same2222"), alone, tolerance=0)


def test_a_rule_that_the_kernel_cannot_lower_runs_under_vmap_with_one_warning():
    with pytest.warns(UserWarning, match="the operation 'cholesky'.*under vmap") as caught:
        result = hj.simulate(PAPER, (SOLVER, SOLVER), 5, 2, record=1)
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.backend, (result.v == 10).all()) == ("vmap", True)
    with pytest.raises(ValueError, match="'cholesky'; use backend='vmap'"):
        hj.simulate(PAPER, (SOLVER, SOLVER), 5, backend="kernel")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SometimesSolver(adding(lambda: 0)):
    solves: float = 0.0

    def update(self, v, view, seen):
        root = jnp.linalg.cholesky(jnp.full((4, 4), self.solves) + 3 * jnp.eye(4))[0, 0]
        return v + jnp.where(self.solves > 0, root, 1)


@pytest.mark.parametrize(
    ("trials", "until", "backend"),
    [(1, None, "vmap"), (1, hj.Stable(9), "vmap"), (30, None, "kernel, vmap")],
    ids=["first batch", "until", "later batch"],
)
@pytest.mark.slow_after_first
def test_a_cell_that_was_not_sampled_may_need_what_the_kernel_lacks(
    trials, until, backend, small_batches
):
    solves = np.arange(100) == 99
    cases = {f"case{i}": {"solves": float(x)} for i, x in enumerate(solves)}
    run = functools.partial(
        hj.simulate, PAPER, [SometimesSolver()] * 2, 5, trials, record=1, until=until
    )
    assert run().backend == "kernel"
    with pytest.warns(UserWarning, match="the operation 'cholesky'.*under vmap") as caught:
        result = run(sweep={"case": cases})
    assert ([warning.filename for warning in caught], result.backend) == ([__file__], backend)
    assert (result.v == xr.DataArray(np.where(solves, 10, 5), dims="case")).all()
    with pytest.raises(ValueError, match="'cholesky'; use backend='vmap'"):
        run(sweep={"case": cases}, backend="kernel")


@pytest.mark.parametrize(
    "broken",
    [pytest.param("facts.find", marks=pytest.mark.slow), "Function"],
    ids=["lowering", "compiling"],
)
def test_a_fault_in_the_kernel_itself_sends_the_run_to_vmap(broken, monkeypatch):
    def fail(*_, **__):
        raise IndexError("out of reach")

    run = functools.partial(hj.simulate, PAPER, [adding(lambda: 2)()] * 2, 5, record=1)
    monkeypatch.setattr(f"hetjax.engine.kernel.{broken}", fail)
    with pytest.warns(UserWarning, match="fault to report.*IndexError.*out of reach.*under vmap"):
        result = run()
    assert (result.backend, (result.v == 10).all()) == ("vmap", True)
    with pytest.raises(ValueError, match="out of reach.*; use backend='vmap'") as caught:
        run(backend="kernel")
    assert isinstance(caught.value.__cause__, IndexError)


def test_an_error_in_a_rule_is_not_taken_for_one_of_the_kernel():
    with pytest.raises(ZeroDivisionError):
        hj.simulate(PAPER, [adding(lambda: 1 / 0)()] * 2, 5)


@pytest.mark.parametrize("fault", ["no library", "no executable memory", "another processor"])
def test_a_machine_that_cannot_generate_code_runs_under_vmap(fault, monkeypatch):
    def refuse():
        raise PermissionError("cannot allocate executable memory")

    expected = hj.simulate(PAPER, SMOOTH, 20, 2)
    monkeypatch.setattr(compiling, "host", compiling.host.__wrapped__)
    if fault == "no library":
        monkeypatch.setitem(sys.modules, "hetjax.engine.kernel", None)
    elif fault == "no executable memory":
        monkeypatch.setattr(llvm, "check_jit_execution", refuse)
    else:
        monkeypatch.setattr(llvm, "get_process_triple", lambda: "s390x-unknown-linux-gnu")
    with pytest.warns(UserWarning, match="the kernel cannot (load|generate code)"):
        assert_same_paths(hj.simulate(PAPER, SMOOTH, 20, 2), expected)


@pytest.mark.slow
def test_a_typed_key_in_a_memory_runs_on_both_paths_and_is_saved(tmp_path):
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Dreamer(PlainQ):
        def init(self, view):
            return super().init(view)[0], jax.random.key(5)

        def update(self, memory, view, seen):
            key, own = jax.random.split(jax.random.fold_in(memory[1], seen.action))
            return memory[0].at[seen.state].add(jax.random.normal(own, (view.actions,))), key

    run = functools.partial(hj.simulate, PAPER, (Dreamer(), SMOOTH[0]), 30, 3)
    assert_same_paths(run(backend="kernel", checkpoint=tmp_path), run(backend="vmap"))


def test_an_option_that_jaxlib_has_dropped_is_left_out(monkeypatch):
    monkeypatch.setitem(vmap._OPTIONS, "cpu", {"xla_cpu_no_such_option": 1})
    assert vmap.compiler_options.__wrapped__("cpu") == {}


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("rows", [16_385, 32_769])
def test_the_compiler_options_cure_the_jaxlib_miscompilation(rows):
    rng = np.random.default_rng(0)
    matrix, vectors = rng.random((3, 3)), rng.random((rows, 3))
    program = jax.vmap(lambda y: (matrix @ y).max())
    peaks = jax.jit(program, compiler_options=vmap.compiler_options("cpu"))(vectors)
    np.testing.assert_allclose(peaks, (vectors @ matrix.T).max(1), rtol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("runs", [16_385, 32_769])
def test_one_very_wide_batch_is_right(runs, monkeypatch):
    run = functools.partial(hj.simulate, hj.games.random(3, 3, 0.5), SMOOTH, 6, record=1)
    kernel = run(runs)
    monkeypatch.setattr(plan, "for_cores", lambda *_: plan.Plan(1, 1, runs, 1, 0))
    assert_same_paths(run(runs, backend="vmap"), kernel)
    assert_same_paths(kernel.isel(trial=slice(3)), run(3, backend="numpy"))
