"""A program as the kernel sees it: a flat list of operations on arrays of one trial."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

Shape = tuple[int, ...]

#: Operations that replace a window of an array, and leave the rest.
UPDATES = frozenset(
    ["dynamic_update_slice", "scatter"]
    + [f"scatter-{how}" for how in ("add", "sub", "mul", "min", "max")]
)


class UnsupportedError(Exception):
    """The kernel cannot run a program here. The message completes "The kernel cannot ..."."""


@dataclasses.dataclass(frozen=True, eq=False)
class Variable:
    shape: Shape
    dtype: np.dtype
    constant: np.ndarray | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclasses.dataclass(frozen=True, eq=False)
class Operation:
    """A JAX primitive by its name and parameters, or an operation that `rewriting` makes."""

    name: str
    inputs: list[Variable]
    outputs: list[Variable]
    parameters: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def bodies(self) -> dict[str, "Program"]:
        return {name: x for name, x in self.parameters.items() if isinstance(x, Program)}


@dataclasses.dataclass(frozen=True, eq=False)
class Program:
    inputs: list[Variable]
    operations: list[Operation]
    outputs: list[Variable]

    def reads(self) -> Iterator[Variable]:
        """Yield each variable as often as it is used."""
        for operation in self.operations:
            yield from operation.inputs
        yield from self.outputs

    def producers(self) -> dict[Variable, Operation]:
        return {output: each for each in self.operations for output in each.outputs}


@dataclasses.dataclass(frozen=True, eq=False)
class Loop:
    """A program that is applied again and again, and what comes before its first turn.

    Attributes:
        setup: From the kernel's arguments, gives the arrays that the loop carries and overwrites.
            Each is an argument, a row of one, or an array of the loop's own.
        body: Takes the fixed arguments and then the carried arrays, and gives the next carried
            arrays. It may have one more output. Where that is true, a run stays as it is.
    """

    setup: Program
    body: Program

    @property
    def fixed(self) -> list[Variable]:
        return self.body.inputs[: len(self.body.inputs) - len(self.setup.outputs)]

    @property
    def carried(self) -> list[tuple[Variable, Variable]]:
        """Each carried array, before and after a turn."""
        return list(zip(self.body.inputs[len(self.fixed) :], self.body.outputs, strict=False))

    @property
    def halt(self) -> list[Variable]:
        return self.body.outputs[len(self.setup.outputs) :]
