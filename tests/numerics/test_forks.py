import importlib.util
import os
import sys

import pytest

from tests.helpers import python

SCRIPT = """
import multiprocessing, hetjax as hj

def play(backend, *step):
    try:
        agents = hj.LocalQ(), hj.LocalQ(**{"alpha": lambda n: x / (1 + n) for x in step})
        return hj.simulate(hj.games.paper_example(), agents, 20, 2, backend=backend).v.sum().item()
    except ValueError as error:
        return "spawn" in str(error) and "refused"

def in_a_worker(*options):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found = pool.apply_async(play, options).get(60)
    return found if found == "refused" else abs(found - expected) < 1e-9

expected = play("jax")
print(in_a_worker("jax"), in_a_worker("numpy"))
import jax
jax.numpy.ones(3)
print(in_a_worker("jax"), in_a_worker("numpy"), in_a_worker("vmap"), in_a_worker("jax", 0.5))
play("numpy")
print(in_a_worker("numpy"))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_worker_gives_the_result_or_says_to_spawn():
    finished = python("-c", SCRIPT)
    lines = ["True True", "True refused refused refused", "True"]
    assert finished.stdout.splitlines() == lines, finished.stderr


def test_without_jaxs_private_name_any_fork_counts_as_unsafe(monkeypatch):
    hooks = {}
    monkeypatch.delattr("jax._src.xla_bridge.backends_are_initialized", raising=False)
    monkeypatch.setattr(os, "register_at_fork", hooks.update, raising=False)
    spec = importlib.util.find_spec("hetjax.numerics.forks")
    spec.loader.exec_module(fresh := importlib.util.module_from_spec(spec))
    fresh.refuse_xla()
    hooks["before"]()
    hooks["after_in_child"]()
    with pytest.raises(ValueError, match="spawn"):
        fresh.refuse_xla()
