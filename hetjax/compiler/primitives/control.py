"""Choices and loops. Lanes move together, so work is skipped only when no lane needs it."""

import functools
from collections.abc import Iterable, Sequence

from hetjax.compiler import arrays, carrying, indices
from hetjax.compiler.arrays import Array, Strided
from hetjax.compiler.carrying import Carry, InRegisters
from hetjax.compiler.code import Code
from hetjax.compiler.indices import Index
from hetjax.compiler.loops import UNROLLED, Mutable, fold, repeat, select_lazily
from hetjax.compiler.patches import AnyPatch, Patch, Patched, RowPatches, base_of, patches_of
from hetjax.compiler.primitives.emitter import Body, Emitter, on_elements
from hetjax.compiler.program import Variable
from hetjax.compiler.storage import Memory
from hetjax.compiler.values import BOOL, Value, constant, select


def _select_n(
    code: Code, output: Variable, test: Array, *cases: Array, is_likely: bool = False
) -> Array:
    if is_likely:  # a branch, so that later work need not wait for the test
        no, yes = (case.at() for case in cases)
        return arrays.of_values([select_lazily(~test.at(), lambda: no, yes, is_rare=True)])
    if not test.shape and test.dtype == BOOL and len(cases) == 2:
        if (known := test.at().known) is not None:
            return cases[int(known)]
        is_large = output.size > UNROLLED or any(isinstance(case, Patched) for case in cases)
        if is_large and (patched := _select_patches(test.at(), *cases)):
            return patched

    def element(test: Value, chosen: Value, *others: Value) -> Value:
        for number, other in enumerate(others, 1):
            chosen = select(test if test.dtype == BOOL else test >= number, other, chosen)
        return chosen

    return arrays.elementwise(element, output.shape, output.dtype, test, *cases)


def _select_patches(test: Value, no: Array, yes: Array) -> Array | None:
    """Choose between two versions of one array by their patches, and leave the rest in place."""
    base = base_of(no)
    if base is not base_of(yes):
        return None
    shared = [a for a in patches_of(no) if any(a is b for b in patches_of(yes))]
    patches: list[AnyPatch] = [*shared]
    for side, taken in ((no, ~test), (yes, test)):
        own = patches_of(side)[len(shared) :]
        patches += [patch._replace(applies=patch.applies & taken) for patch in own]
    return Patched(base, patches)


def _guard(
    code: Code,
    output: Variable,
    test: Array,
    *inputs: Array,
    outcome: bool,
    is_rare: bool,
    body: Body,
) -> list[Array]:
    """Run a body if any lane's test has this outcome. Other lanes get numbers of no meaning."""
    wanted = test.at() if outcome else ~test.at()
    if wanted.known:
        return body.lower(inputs)
    zeros = [arrays.full(code, x.shape, 0, x.dtype) for x in body.program.outputs]
    if wanted.known is not None:
        return zeros
    results = [
        InRegisters(zero)
        if 0 < zero.size <= UNROLLED
        else arrays.blank(code, zero.shape, zero.dtype, in_memory=True)
        for zero in zeros
    ]
    wanted = _among_needed(wanted)
    with code.when(wanted.any().text, is_rare):
        code.mask = wanted
        for result, new in zip(results, body.lower(inputs), strict=True):
            if isinstance(result, Strided):
                result.write(new)
            else:
                carrying.hand_over([result], [new])
    return [x if isinstance(x, Strided) else x.read() for x in results]


def _while(
    code: Code,
    output: Variable,
    taken: Array,
    *inputs: Array,
    cond_jaxpr: Body,
    cond_nconsts: int,
    body_jaxpr: Body,
    body_nconsts: int,
) -> list[Array]:
    count = cond_nconsts + body_nconsts
    fixed = [array.computed() for array in inputs[:count]]
    carries = _carries(inputs[count:], body_jaxpr)
    running = Mutable(_among_needed(taken.at()).spread(code.width))
    with code.loop():
        now, code.mask = [carry.read() for carry in carries], running.get()
        # Under `jax.vmap` there is a test for each element, and the loop runs while any holds.
        tests = cond_jaxpr.lower([*fixed[:cond_nconsts], *now])[0].computed()
        code.mask &= _any(tests)
        running.set(code.mask)
        code.leave_unless(code.mask.any().text)
        news = body_jaxpr.lower([*fixed[cond_nconsts:], *now])
        if tests.size > 1:
            news = [
                arrays.elementwise(select, new.shape, new.dtype, tests, new, old)
                for new, old in zip(news, now, strict=True)
            ]
        carrying.hand_over(carries, news, code.mask)
    return [carry.read() for carry in carries]


def _any(tests: Array) -> Value:
    code, row = tests.code, tests.reshape((tests.size,))
    none = constant(code, False, BOOL)
    return fold(range(row.size), lambda i, seen: [seen[0] | row.at((i,))], [none], code.width)[0]


def _scan(
    code: Code,
    output: Variable,
    taken: Array,
    *inputs: Array,
    jaxpr: Body,
    length: int,
    num_consts: int,
    num_carry: int,
    reverse: bool,
) -> list[Array]:
    given, first_sequence = [array.computed() for array in inputs], num_consts + num_carry
    fixed, carries = given[:num_consts], _carries(given[num_consts:first_sequence], jaxpr)
    sequences = list(map(_indexable, given[first_sequence:]))
    stacks = [_Stack(code, x, length) for x in jaxpr.program.outputs[num_carry:]]

    outer, code.mask = code.mask, _among_needed(taken.at())
    for number in repeat(code, length, unrolled=0):
        index = length - 1 - number if reverse else number
        now, rows = [carry.read() for carry in carries], [x.row(index) for x in sequences]
        results = [result.computed() for result in jaxpr.lower([*fixed, *now, *rows])]
        for stack, result in zip(stacks, results[num_carry:], strict=True):
            stack.put(index, result, zip(sequences, rows, strict=True))
        carrying.hand_over(carries, results[:num_carry])
    code.mask = outer
    return [*(carry.read() for carry in carries), *(stack.whole() for stack in stacks)]


class _Stack:
    """One result of a scan, with a row from each turn.

    If each turn only patches its row of a large input, the result is that input with the patches.
    """

    def __init__(self, code: Code, row: Variable, length: int) -> None:
        shape, self._length = (length, *row.shape), length
        self._blank = functools.cache(lambda: arrays.blank(code, shape, row.dtype, in_memory=True))
        self._patched: Array | None = None

    def put(self, index: Index, result: Array, inputs: Iterable[tuple[Array, Array]]) -> None:
        """`inputs` has each sequence, with its row in this turn."""
        source = next((whole for whole, row in inputs if row is base_of(result)), None)
        if not (isinstance(source, Strided) and arrays.is_in_memory(source)):
            self._blank().row(index).write(result)
            return
        stored = []
        for patch in patches_of(result):
            if not isinstance(patch, Patch):
                self._blank().row(index).write(result)
                return
            stored.append(RowPatches.like(patch, self._length))
            stored[-1].put(index, patch)
        self._patched = Patched(source, stored)

    def whole(self) -> Array:
        return self._patched or self._blank()


def _indexable(array: Array) -> Array:
    """Move an array out of registers, once, for a loop that reads a row of it in each turn."""
    if not isinstance(array, Strided) or arrays.is_in_memory(array) or not array.strides[0]:
        return array
    moved = arrays.blank(array.code, array.shape, array.dtype, in_memory=True)
    moved.write(array)
    return moved


def _tabulate(code: Code, output: Variable, *inputs: Array, body: Body) -> Array:
    """Return a new array that a loop can carry. `body` gives each row from its number."""
    table = Strided(Memory.scratch(code, output.dtype, output.size), output.shape)
    for row in repeat(code, output.shape[0]):
        number = indices.as_value(code, row)
        table.row(row).write(body.lower([arrays.of_values([number]), *inputs])[0])
    return table


def _carries(firsts: Sequence[Array], body: Body) -> list[Carry]:
    pairs = zip(firsts, body.program.outputs, strict=False)
    return [carrying.carry(first, body.program, output) for first, output in pairs]


def _among_needed(test: Value) -> Value:
    return test if test.code.mask is None else test & test.code.mask


EMITTERS: dict[str, Emitter] = {
    "select_n": _select_n,
    "likely": on_elements(lambda test: test),
    "guard": _guard,
    "while": _while,
    "scan": _scan,
    "tabulate": _tabulate,
}
