"""An emitter for each of JAX's primitives: a function that writes the primitive as LLVM's IR.

It is called as `emitter(code, output, *inputs, **parameters)`. `output` is the variable of the
first result, and the inputs are arrays. It returns an array, or a list of arrays.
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
    for file in (arithmetic, elementary, structure, indexing, reductions, sorting, random, control)
    for name, emitter in file.EMITTERS.items()
}
