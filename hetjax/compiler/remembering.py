"""Lets a loop remember what one turn computes from its results, and a later turn needs again.

Suppose that a turn starts with `f(table[i])`, replaces row `i`, and ends with `f(table[i])` again.
The loop then carries one more array, with `f` of every row. A turn looks its first `f` up, and
stores its last. The same goes for `f(array)` of an array that each turn replaces whole.

The remembered numbers come from the same operations as before, so no digit changes.
"""

import dataclasses

import numpy as np

from hetjax.compiler import guards
from hetjax.compiler.numbering import Numbering
from hetjax.compiler.program import Loop, Operation, Program, Variable
from hetjax.compiler.pruning import drop_unused
from hetjax.compiler.rows import INDEX_DTYPE, RowIndex, Rows, row_indices

# In the units of `guards.cost`: what it takes to store one element, and to look it up again.
_COST_OF_REMEMBERING = 16
_ZERO = Variable((), INDEX_DTYPE, np.array(0, INDEX_DTYPE))
#: The index of a function of whole arrays, whose values make one row.
_WHOLE = RowIndex(_ZERO, 1, _ZERO)


def remember(loop: Loop) -> Loop:
    for index in [*row_indices(loop.body), _WHOLE]:
        while repeated := _last_repeated(loop, index):
            loop = _remembering(loop, index, *repeated)
    return loop


def _last_repeated(loop: Loop, index: RowIndex) -> tuple[list[Variable], Variable] | None:
    """Return all copies of a costly value of the old arrays, and that value of the new arrays.

    The last such value is taken, since looking it up may leave earlier ones unread.
    """
    body, changes = loop.body, {old: new for old, new in loop.carried if new is not old}
    before = Numbering(body)
    # Seen from the end of a turn, each new array has the old one's place. The index stays.
    given = {old: -1 - i for i, old in enumerate(changes)}
    given |= {new: before[old] for old, new in changes.items()}
    after = before.again(body, given | {index.variable: before[index.variable]})
    # To store a value that is seldom computed, every turn would have to compute it.
    always = [x for x, condition in guards.conditions(body).items() if condition is None]
    later = {after[x]: x for operation in always for x in operation.outputs}
    candidates = _functions_of_a_row(body, changes, index)
    for value, work in reversed(candidates.items()):
        if later.get(number := before[value], value) is value:
            continue
        if sum(map(guards.cost, work)) > _COST_OF_REMEMBERING * value.size > 0:
            return [x for x in candidates if before[x] == number], later[number]
    return None


def _functions_of_a_row(
    body: Program, changes: dict[Variable, Variable], index: RowIndex
) -> dict[Variable, set[Operation]]:
    """Return the values that change only with the rows at an index, each with the work it takes."""
    rows = Rows(body, index)
    found: dict[Variable, set[Operation]] = {x: set() for x in changes if index is _WHOLE}
    excluded = changes.keys() - found.keys()
    for operation in body.operations:
        inputs = operation.inputs
        if index.variable in operation.outputs:
            continue
        is_row = (
            rows.is_read_by(operation)
            and inputs[0] in changes
            and rows.is_all_that_differs(inputs[0], changes[inputs[0]])
        )
        # A loop might never end on a row that no turn visits.
        if operation.name in ("scan", "while") or excluded.intersection(inputs[is_row:]):
            excluded.update(operation.outputs)
        elif is_row or found.keys() & inputs:
            work = {operation}.union(*(found.get(x, ()) for x in inputs))
            found |= dict.fromkeys(operation.outputs, work)
    return found


def _remembering(loop: Loop, index: RowIndex, earlier: list[Variable], later: Variable) -> Loop:
    """Carry a value for every row. It is looked up for `earlier`, and replaced by `later`."""
    setup, body = loop.setup, loop.body
    first, old, new = (Variable((index.limit, *later.shape), later.dtype) for _ in range(3))
    corner = [index.variable, *[_ZERO] * len(later.shape)]

    number = Variable((), INDEX_DTYPE) if index is _WHOLE else index.variable
    given_the_number = [x for x in body.operations if number not in x.outputs]
    of_a_row = drop_unused(Program([number, *body.inputs], given_the_number, earlier[:1]))
    arrays = [*setup.inputs[: len(loop.fixed)], *setup.outputs]
    tabulating = Operation("tabulate", arrays, [first], {"body": of_a_row})

    operations = []
    for operation in body.operations:
        unread = [dataclasses.replace(x) if x in earlier else x for x in operation.outputs]
        operations.append(dataclasses.replace(operation, outputs=unread))
        for value in (x for x in operation.outputs if x in earlier):
            row = Variable((1, *value.shape), value.dtype)
            operations += [
                Operation("dynamic_slice", [old, *corner], [row], {"slice_sizes": row.shape}),
                Operation("reshape", [row], [value]),
            ]
    row = Variable((1, *later.shape), later.dtype)
    operations += [
        Operation("reshape", [later], [row]),
        Operation("dynamic_update_slice", [old, row, *corner], [new]),
    ]
    outputs = [*(x for _, x in loop.carried), new, *loop.halt]
    return Loop(
        Program(setup.inputs, [*setup.operations, tabulating], [*setup.outputs, first]),
        drop_unused(Program([*body.inputs, old], operations, outputs)),
    )
