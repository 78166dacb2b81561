"""From JAX's trace to a `Program`. All that depends on the version of JAX is here."""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from hetjax.compiler.program import Operation, Program, UnsupportedError, Variable

#: A scalar test that gets this name from `jax.ad_checkpoint.checkpoint_name` is nearly always true.
LIKELY = "likely"

# For each primitive that only calls a program, the parameter that holds it.
_CALLS = {
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "eval_jaxpr": "call_jaxpr",
    "jit": "jaxpr",
    "remat2": "jaxpr",
}
_UNCHANGED = frozenset(
    ["copy", "device_put", "name", "optimization_barrier", "random_clone", "stop_gradient"]
)
# Parameters that guide XLA, or that the outputs' shapes and dtypes repeat.
_ADVICE = frozenset([
    "accuracy", "dtype", "index_dtype", "indices_are_sorted", "is_stable", "new_dtype", "new_sizes",
    "out_dtype", "out_sharding", "precision", "preferred_element_type", "shape", "sharding",
    "unique_indices", "unroll", "update_consts", "weak_type", "bit_width", "impl",
])  # fmt: skip
# JAX expands these samplers into simpler primitives only as it compiles, with a private function.
# Here are the names that each function has had. If none exists, the sampler is unsupported.
_SAMPLERS = {
    "random_gamma": ("_gamma_impl", "_gamma_impl_local"),
    "random_poisson": ("_poisson_impl_local",),
}
_ALWAYS = Variable((), np.dtype(bool), np.array(True))


def jaxpr_of(function: Callable[..., Any], *arguments: Any) -> ClosedJaxpr:
    """Trace down to plain primitives. JAX 0.12 keeps some functions whole unless it is asked."""
    with jax.disable_jit(False):
        traced = jax.jit(function).trace(*arguments)
    return getattr(traced, "lojax", traced).jaxpr


def called(equation: JaxprEqn) -> Jaxpr | ClosedJaxpr | None:
    """Return the program that an equation merely calls, if that is all it does."""
    return equation.params.get(_CALLS.get(equation.primitive.name, ""))


def flatten(trace: Jaxpr | ClosedJaxpr) -> Program:
    """Inline a trace's calls, and turn its branches into selects. Only loops keep a body."""
    inputs = [_variable(variable.aval) for variable in getattr(trace, "jaxpr", trace).invars]
    writer = _Writer()
    return Program(inputs, writer.operations, writer.inline(trace, inputs, _ALWAYS))


class _Writer:
    def __init__(self) -> None:
        self.operations: list[Operation] = []

    def inline(
        self, trace: Jaxpr | ClosedJaxpr, inputs: Sequence[Variable], taken: Variable
    ) -> list[Variable]:
        """Append a trace's operations. `taken` tells whether a trial is in this branch."""
        jaxpr = getattr(trace, "jaxpr", trace)
        known = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(trace, "consts", ()), strict=True):
            known[variable] = _constant(variable.aval, value)

        def read(atom: Var | Literal) -> Variable:
            return _constant(atom.aval, atom.val) if isinstance(atom, Literal) else known[atom]

        for equation in jaxpr.eqns:
            outputs = self._translate(equation, [read(atom) for atom in equation.invars], taken)
            known.update(zip(equation.outvars, outputs, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _translate(
        self, equation: JaxprEqn, inputs: list[Variable], taken: Variable
    ) -> list[Variable]:
        name = equation.primitive.name
        if (callee := called(equation) or _sampler(equation)) is not None:
            return self.inline(callee, inputs, taken)
        if name == "cond":
            return self._branch(equation.params, inputs, taken)
        if equation.effects and name not in ("scan", "while"):
            raise UnsupportedError(f"lower the operation {name!r}")
        outputs = [_variable(variable.aval) for variable in equation.outvars]
        if name == "name" and equation.params["name"] == LIKELY:
            return [self._add("likely", inputs, outputs[0])]
        if name in _UNCHANGED or (
            name == "convert_element_type" and inputs[0].dtype == outputs[0].dtype
        ):
            return inputs
        if name in ("scan", "while"):  # on a branch that is not taken, a loop might never end
            inputs = [taken, *inputs]
        if name in ("random_bits", "random_split") and not jax.config.jax_threefry_partitionable:  # type: ignore[attr-defined]
            raise UnsupportedError(f"lower {name!r} while jax_threefry_partitionable is off")
        self.operations.append(Operation(name, inputs, outputs, _parameters(equation)))
        return outputs

    def _branch(
        self, parameters: dict[str, Any], inputs: list[Variable], taken: Variable
    ) -> list[Variable]:
        """Trials side by side take different branches, so all are computed, and then one chosen."""
        (index, *operands), branches = inputs, parameters["branches"]
        if platforms := parameters.get("branches_platforms"):
            own = next(i for i, names in enumerate(platforms) if names is None or "cpu" in names)
            return self.inline(branches[own], operands, taken)

        chosen: list[Variable] = []
        for number, branch in enumerate(branches):
            wanted = Variable((), index.dtype, np.array(number, index.dtype))
            test = self._add("eq", [index, wanted], _ALWAYS)
            outputs = self.inline(branch, operands, self._add("and", [taken, test], _ALWAYS))
            pairs = zip(chosen if number else outputs, outputs, strict=True)
            chosen = [a if a is b else self._add("select_n", [test, a, b], a) for a, b in pairs]
        return chosen

    def _add(self, name: str, inputs: list[Variable], like: Variable) -> Variable:
        output = Variable(like.shape, like.dtype)
        self.operations.append(Operation(name, inputs, [output]))
        return output


def _sampler(equation: JaxprEqn) -> ClosedJaxpr | None:
    """Trace the code by which JAX itself draws, so that both paths draw the same numbers."""
    for name in _SAMPLERS.get(equation.primitive.name, ()):
        if draw := getattr(sys.modules[jax.random.gamma.__module__], name, None):
            options = {key: x for key, x in equation.params.items() if key != "out_sharding"}
            avals: list[Any] = [atom.aval for atom in equation.invars]
            blanks = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in avals]
            return jaxpr_of(functools.partial(draw, **options), *blanks)
    return None


def _parameters(equation: JaxprEqn) -> dict[str, Any]:
    parameters = dict(equation.params)
    if "ft_in" in parameters:  # JAX 0.12's way to count a scan's arguments
        fixed, carried, _ = parameters.pop("ft_in").update(equation.invars).unpack()
        parameters |= {"num_consts": len(fixed), "num_carry": len(carried), "ft_out": None}
    return {
        name: flatten(value) if isinstance(value, Jaxpr | ClosedJaxpr) else value
        for name, value in parameters.items()
        if value is not None and name not in _ADVICE
    }


def _variable(aval: Any) -> Variable:
    if str(aval.dtype) == "key<fry>":  # both words of a Threefry key, as one number
        return Variable(aval.shape, np.dtype(np.uint64))
    if not isinstance(aval.dtype, np.dtype):
        raise UnsupportedError(f"lower arrays of {aval.dtype}")
    return Variable(aval.shape, aval.dtype)


def _constant(aval: Any, value: Any) -> Variable:
    blank = _variable(aval)
    if jax.dtypes.issubdtype(aval.dtype, jax.dtypes.prng_key):
        words = np.asarray(jax.random.key_data(value), np.uint64)
        value = words[..., 0] << np.uint64(32) | words[..., 1]
    # A copy, since its owner may change the array later.
    return Variable(blank.shape, blank.dtype, np.array(value, blank.dtype, order="C"))
