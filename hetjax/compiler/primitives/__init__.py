"""The table from each operation's name to the emitter that lowers it.

An emitter is called as `emitter(code, output, *inputs, **parameters)`. `output` is the first result's
variable, the inputs are arrays, and it returns an array or a list of them.
"""

from hetjax.compiler.primitives import (
    arithmetic,
    control,
    elementary,
    indexing,
    random,
    reductions,
    sorting,
    structure,
)
from hetjax.compiler.primitives.emitter import Emitter

EMITTERS: dict[str, Emitter] = {
    name: emitter
    for group in (arithmetic, elementary, structure, indexing, reductions, sorting, random, control)
    for name, emitter in group.EMITTERS.items()
}
