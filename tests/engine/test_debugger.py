"""JAX's debugging switches work on a user's rule."""

import dataclasses

import jax
import jax.numpy as jnp
import pytest

import hetjax as hj
from tests.helpers import PAPER, SMOOTH, adding, assert_same_paths, python

UNEVEN = hj.games.random(2, (2, 3))  # its records are padded with NaN


@pytest.mark.slow
@pytest.mark.parametrize("switch", [jax.disable_jit, jax.debug_nans])
def test_a_switch_changes_no_number(switch, tmp_path):
    def run(**options):
        agents = hj.LocalQ(0.5), adding(lambda: 1)()
        return hj.simulate(UNEVEN, agents, 6, 2, sweep={"tau": [0, 1]}, record=2, **options)

    expected = run()
    with switch():
        found = run(checkpoint=tmp_path)
    assert found.backend == "debugger"
    assert_same_paths(found, expected)
    assert_same_paths(run(checkpoint=tmp_path), expected)


def test_without_jit_a_rule_sees_numbers():
    rewards = []

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Nosy(adding(None)):
        def update(self, v, view, seen):
            rewards.append(float(seen.reward))
            return v

    with jax.disable_jit():
        hj.simulate(PAPER, (Nosy(), SMOOTH[1]), 4, 1)
    assert len(rewards) == 4
    assert set(rewards) <= set(PAPER.rewards.ravel())


def test_a_nan_is_traced_to_the_rules_own_line():
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Doomed(adding(None)):
        def update(self, v, view, seen):
            return v + jnp.sqrt(2.5 - seen.visits)

    with jax.debug_nans(), pytest.raises(FloatingPointError, match="nan.*sqrt") as caught:
        hj.simulate(UNEVEN, (Doomed(), SMOOTH[1]), 50, 1)
    assert "update" in [entry.name for entry in caught.traceback]


@pytest.mark.slow
def test_the_switches_work_as_global_settings():
    script = """
import jax, hetjax as hj
for name in ("jax_debug_nans", "jax_disable_jit"):
    jax.config.update(name, True)
    result = hj.simulate(hj.games.random(1, (2, 3)), [hj.LocalQ()] * 2, 2, 1, dtype="float32")
    assert hj.diagnose(result).error.notnull().all()
"""
    finished = python("-c", script)
    assert finished.returncode == 0, finished.stderr
