"""A process forked from one that has started XLA lacks XLA's threads, and would wait for them.

The kernel on the CPU needs no such thread. Code that needs XLA gets an error, and does not hang.
"""

import contextlib
import os
from collections.abc import Iterator

import jax

from hetjax.checks import InputError

_had_started = _lacks_threads = False


class ForkedError(InputError):
    """XLA is needed, and cannot run in this process."""


def refuse_xla() -> None:
    if _lacks_threads:
        raise ForkedError(
            "this process was forked from one that had used JAX, and XLA would hang in it. Start "
            "workers with multiprocessing.get_context('spawn'); or use one sweep, which takes all "
            "cores."
        )


@contextlib.contextmanager
def refusing_to_compile() -> Iterator[None]:
    """Refuse XLA whenever it starts to compile, as for a schedule, a rule or the reference."""

    def on_starting(event: str, *_: object, **__: object) -> None:
        if event.endswith("backend_compile_duration"):
            refuse_xla()

    with contextlib.ExitStack() as stack:
        if _lacks_threads:
            jax.monitoring.register_scalar_listener(on_starting)
            stack.callback(jax.monitoring.unregister_scalar_listener, on_starting)
        yield


def _may_have_started() -> bool:
    """JAX has no public way to ask. If its private way is gone, an error is better than a hang."""
    try:
        from jax._src.xla_bridge import backends_are_initialized
    except ImportError:
        return True
    return backends_are_initialized()


def _before_forking() -> None:
    global _had_started
    _had_started = _may_have_started()  # the child cannot ask: JAX's lock may stay held there


def _after_forking() -> None:
    global _lacks_threads
    _lacks_threads = _had_started


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_forking, after_in_child=_after_forking)
