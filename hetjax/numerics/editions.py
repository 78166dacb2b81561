"""Makes JAX trace a user's code as it is now.

JAX caches traces by function, for `jit` and for control flow, and would miss an edited global. A
new edition hides that cache. JAX then traces its own functions again too, which is slow, so only
users' code gets a new edition.
"""

import contextlib
import inspect
import itertools

import jax

_edition, _numbers = jax.make_user_context(), itertools.count(1)
# JAX never forgets a trace by itself, and each edition takes a third of a megabyte.
_EDITIONS_KEPT = 256


def edition(is_new: bool) -> contextlib.AbstractContextManager[object]:
    number = next(_numbers) if is_new else None
    if number and number % _EDITIONS_KEPT == 0:
        jax.clear_caches()
    return _edition(number)


def package_of(code: object) -> str:
    """Return the package that defines a function or a class. `functools.wraps` cannot hide it."""
    if inspect.isfunction(code):
        return str(code.__globals__.get("__name__")).partition(".")[0]
    return str(getattr(code, "__module__", None) or type(code).__module__).partition(".")[0]
