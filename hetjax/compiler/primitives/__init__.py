"""The table from each operation's name to the rule that lowers it.

A rule is called as `rule(code, output, *inputs, **parameters)`. `output` is the first result's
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
from hetjax.compiler.primitives.emitter import Rule

RULES: dict[str, Rule] = {
    name: rule
    for group in (arithmetic, elementary, structure, indexing, reductions, sorting, random, control)
    for name, rule in group.RULES.items()
}
