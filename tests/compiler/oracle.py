"""Runs a function of one trial on the kernel and under XLA, for the tests to compare."""

import jax
import numpy as np

from hetjax.compiler import compiling, lowering
from hetjax.compiler.facts import Facts
from hetjax.compiler.rewriting import rewrite, rewrite_loop
from hetjax.compiler.tracing import flatten
from hetjax.engine import traces, vmap

RUNS = 16


def on_kernel(function, *batches, width=4):
    trace = traces.jaxpr_of(function, *(batch[0] for batch in batches))
    program, runs = rewrite(flatten(trace)), len(batches[0])
    compiled = compiling.Function(lowering.lower_map(program, 0, width), compiling.host())
    outputs = [np.zeros((runs, *x.shape), x.dtype) for x in program.outputs]
    compiled.bind(runs, [*map(np.ascontiguousarray, batches), *outputs])(1)
    return outputs


def rewritten_loop(step, shared, own, known=Facts(), **options):  # noqa: B008
    """`step` takes the shared arrays and one run's own, and replaces the last of those."""
    trace = traces.jaxpr_of(step, *shared, *(x[0] for x in own))
    return rewrite_loop(flatten(trace), known, **options)


def loop_on_kernel(step, shared, own, turns, width, known=Facts(), **options):  # noqa: B008
    """Overwrite the arrays that `step` replaces."""
    loop = rewritten_loop(step, shared, own, known, **options)
    lowered = lowering.lower_loop(loop, len(shared), width, known)
    compiling.Function(lowered, compiling.host()).bind(RUNS, [*shared, *own])(turns)


def assert_loops_agree(step, own, turns=7, widths=(1, 4), rtol=0.0):
    """`step` replaces all its arrays. The kernel plays in two calls, and XLA in one."""
    expected = on_xla(lambda *x: jax.lax.fori_loop(0, turns, lambda _, x: step(*x), x), *own)
    for width in widths:
        actual = list(map(np.copy, own))
        for span in (2, turns - 2):
            loop_on_kernel(step, [], actual, span, width)
        for found, wanted in zip(actual, expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol)


def on_xla(function, *batches):
    """A trial at a time, since `vmap` turns some operations into others."""
    program = jax.jit(
        lambda batches: jax.lax.map(lambda row: function(*row), batches),
        compiler_options=vmap.compiler_options("cpu"),
    )
    return jax.device_get(jax.tree.leaves(program(batches)))


def assert_agree(function, *batches, rtol=0.0, atol=0.0, widths=(1, 4)):
    """The kernel must give XLA's results, and the same bits at every width."""
    expected = on_xla(function, *batches)
    first, *others = (on_kernel(function, *batches, width=width) for width in widths)
    names = jax.tree.leaves_with_path(jax.eval_shape(function, *(x[0] for x in batches)))
    for i, (path, _) in enumerate(names):
        name = jax.tree_util.keystr(path)
        assert (first[i].dtype, first[i].shape) == (expected[i].dtype, expected[i].shape), name
        if first[i].dtype.kind == "f" and (rtol or atol):
            np.testing.assert_allclose(first[i], expected[i], rtol, atol, err_msg=name)
        else:
            assert_same_bits(first[i], expected[i], name)
        for other in others:
            assert_same_bits(other[i], first[i], name)


def assert_same_bits(actual, expected, name=""):
    """Only the kind of a NaN may differ."""
    np.testing.assert_array_equal(actual, expected, err_msg=name)
    if actual.dtype.kind == "f":
        numbers = ~np.isnan(expected)
        np.testing.assert_array_equal(*np.signbit([actual[numbers], expected[numbers]]), name)


def edges(dtype):
    """Twelve numbers at which operations tend to go wrong."""
    if dtype == "bool":
        return np.arange(12) % 2 == 0
    if np.dtype(dtype).kind == "f":
        largest = np.finfo(dtype).max
        return np.array(
            [0, -0.0, 1, -1, 0.5, -2.5, 3, 1e10, -largest, np.inf, -np.inf, np.nan], dtype
        )
    limits = np.iinfo(dtype)
    small = np.array([0, 1, -1, 2, -7, limits.bits - 1, limits.bits, limits.bits + 1, 100])
    return np.concatenate([small.astype(dtype), np.array([limits.min, limits.max, 5], dtype)])


def pairs(dtype):
    return [grid.ravel() for grid in np.meshgrid(edges(dtype), edges(dtype))]
