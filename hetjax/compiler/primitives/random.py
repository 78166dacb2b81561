"""`jax.random`'s default generator, Threefry 2×32 (Salmon and others, 2011).

A key is one `uint64` here, so arrays of keys need no emitters of their own.
"""

import numpy as np

from hetjax.compiler import arrays, indices
from hetjax.compiler.arrays import Array, Formula
from hetjax.compiler.code import Code
from hetjax.compiler.indices import Position
from hetjax.compiler.primitives.emitter import Emitter, on_elements
from hetjax.compiler.program import UnsupportedError, Variable
from hetjax.compiler.values import Value, intrinsic

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = 0x1BD11BDA
_HASH_COST = 100


def _hash(key: Value, counter: Value) -> Value:
    """Return the `uint64` that a key makes of a 32-bit counter."""
    words = [*_halves(key)]
    words.append(words[0] ^ words[1] ^ _PARITY)
    x, y = words[0], _opaque(counter.astype(np.uint32)) + words[1]
    for round_ in range(1, 6):
        for places in _ROTATIONS[(round_ - 1) % 2]:
            x += y
            y = intrinsic("fshl", y, y, places) ^ x
        x, y = x + words[round_ % 3], y + words[(round_ + 1) % 3] + round_
    return _joined(x, y)


def _opaque(counter: Value) -> Value:
    """Hide a loop's counter from LLVM, which would take a second to follow it through the hash."""
    if counter.known is not None or counter.width > 1:
        return counter
    code = counter.code
    pointer = code.at_entry(f"alloca {counter.type}")
    code.do(f"store volatile {counter.typed}, ptr {pointer}")
    return Value(code, code.assign(f"load volatile {counter.type}, ptr {pointer}"), counter.dtype)


def _halves(key: Value) -> tuple[Value, Value]:
    return (key >> 32).astype(np.uint32), key.astype(np.uint32)


def _joined(high: Value, low: Value) -> Value:
    return high.astype(np.uint64) << 32 | low.astype(np.uint64)


def _seed(seed: Value) -> Value:
    return seed.astype(np.uint64 if seed.dtype.itemsize == 8 else np.uint32).astype(np.uint64)


def _wrap(code: Code, output: Variable, words: Array) -> Array:
    def key(position: Position) -> Value:
        return _joined(words.at((*position, 0)), words.at((*position, 1)))

    return Formula(code, output.shape, output.dtype, key, 2 * words.cost)


def _unwrap(code: Code, output: Variable, keys: Array) -> Array:
    words, keys = arrays.blank(code, output.shape, output.dtype), keys.computed()
    for number in (0, 1):
        half = arrays.elementwise(lambda x, i=number: _halves(x)[i], keys.shape, words.dtype, keys)
        words.with_last(*range(len(keys.shape))).row(number).write(half)
    return words


def _fold_in(code: Code, output: Variable, keys: Array, data: Array) -> Array:
    hashed = arrays.elementwise(_hash, output.shape, output.dtype, keys, data)
    hashed.cost += _HASH_COST
    return hashed


def _split(code: Code, output: Variable, keys: Array) -> Array:
    """Hash the place of each new element, counted in C order, with the key that it comes from."""
    depth, keys = len(keys.shape), keys.computed()
    strides = indices.strides_of(output.shape[depth:])

    def element(position: Position) -> Value:
        place = indices.as_value(code, indices.ravel(position[depth:], strides))
        return _hash(keys.at(position[:depth]), place)

    return Formula(code, output.shape, keys.dtype, element, _HASH_COST)


def _bits(code: Code, output: Variable, keys: Array, *, num_streams: int = 1) -> Array:
    if num_streams != 1:
        raise UnsupportedError("lower 'random_bits' with several streams")

    def narrowed(hashed: Value) -> Value:
        high, low = _halves(hashed)
        return hashed if output.dtype == np.uint64 else (high ^ low).astype(output.dtype)

    return arrays.elementwise(narrowed, output.shape, output.dtype, _split(code, output, keys))


EMITTERS: dict[str, Emitter] = {
    "random_seed": on_elements(_seed),
    "random_wrap": _wrap,
    "random_unwrap": _unwrap,
    "random_fold_in": _fold_in,
    "random_split": _split,
    "random_bits": _bits,
}
