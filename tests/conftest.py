"""Shared fixtures. Tests reuse a few game shapes, since each new shape costs a compilation."""

import gc

import jax
import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import hetjax as hj
from hetjax.compiler import cache, compiling
from hetjax.engine import kernel, plan

matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_after_first"):
            if item.function in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.function)


def pytest_collection_finish():
    """The libraries' objects never die, so searching them for garbage only wastes time."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Keep the command line's compilation cache and key out of the user's own folders."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.getbasetemp() / "config"))
        patch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())
        yield


@pytest.fixture(autouse=True)
def _quick_xla(request):
    """XLA's programs here are brief, and compile in half the time without LLVM's passes."""
    is_quick = not request.node.get_closest_marker("optimised_xla")
    jax.config.update("jax_disable_most_optimizations", is_quick)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def small_batches(monkeypatch):
    """Batches of 2,048 runs, on any machine."""
    monkeypatch.setattr(plan, "_MOST_RUNS_PER_THREAD", 1024)
    monkeypatch.setattr(plan, "cores", lambda: 2)


@pytest.fixture
def gpus(monkeypatch):
    """Make JAX find GPUs. What is put on one goes to the CPU."""
    cpu, put = jax.local_devices(backend="cpu"), jax.device_put
    monkeypatch.setattr(jax, "device_put", lambda x, _, **options: put(x, cpu[0], **options))

    def install(count=1, free=2**32):
        class Gpu:
            platform = "gpu"

            def memory_stats(self):
                return {"bytes_limit": free + 1000, "bytes_in_use": 1000}

        found = [Gpu()] * count
        monkeypatch.setattr(
            jax, "local_devices", lambda backend: cpu if backend == "cpu" else found
        )

    return install


@pytest.fixture
def force_width(monkeypatch):
    return lambda width: monkeypatch.setattr(kernel, "choose_width", lambda *_: width)


@pytest.fixture
def compilations(monkeypatch):
    """A list that grows by one whenever XLA or the kernel compiles."""
    events, object_code = [], compiling.object_code

    def counted(*arguments):
        events.append("kernel")
        return object_code(*arguments)

    compiling.host()
    monkeypatch.setattr(compiling, "object_code", counted)
    monkeypatch.setattr(cache, "folder", None)

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="session")
def paper_result():
    scenarios = {
        "full_vs_none": {"theta2": 0},
        "full_vs_temporal": {"theta2": 0.5},
        "different_rates": {"alpha2_rate": 0.92, "beta2_rate": 0.96},
    }
    agents = hj.LocalQ(tau=0.002), hj.LocalQ(tau=0.002)
    return hj.simulate(hj.games.paper_example(), agents, 100_000, sweep={"scenario": scenarios})
