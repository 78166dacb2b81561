"""Compiles a user's function with XLA, outside the engine."""

import functools
from collections.abc import Callable
from typing import Any

import jax

#: jaxlib 0.10's YNNPACK fusions give wrong sums and maxima within the rows of a large batch
#: (github.com/jax-ml/jax/issues/39103). No program for a CPU may go without this.
CPU_OPTIONS: dict[str, str | int] = {"xla_cpu_experimental_ynn_fusion_type": ""}


def jit(function: Callable[..., Any]) -> Any:
    """Return `jax.jit(function)`, without XLA's wrong fusions and without an earlier trace."""
    return jax.jit(lambda *given: function(*given), compiler_options=_options())


@functools.cache
def _options() -> dict[str, str | int]:
    try:
        with jax.default_device("cpu"):
            jax.jit(lambda: 0, compiler_options=CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:  # a jaxlib that has dropped them
        return {}
    return CPU_OPTIONS
