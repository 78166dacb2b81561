"""MATLAB's and Octave's `.mat`, with one payoff matrix. SciPy reads it."""

import io
import warnings
from typing import Any

import scipy.io
import scipy.sparse

from hetjax.checks import InputError, brief
from hetjax.formats import limits
from hetjax.formats.sheets.reading import Reading, one_matrix

_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")


def read(data: bytes) -> Reading:
    try:
        with warnings.catch_warnings(action="error"):  # SciPy only warns of some damage
            warnings.simplefilter("ignore", DeprecationWarning)  # which says nothing of the file
            name, others = _chosen(scipy.io.whosmat(io.BytesIO(data)))
            table = scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]
            if scipy.sparse.issparse(table):
                table = table.tocsc()
                table.check_format()
                table = table.toarray()
    except InputError:
        raise
    except Exception:  # SciPy lets nearly every kind of error through from a damaged file
        raise InputError(
            "is damaged, or in version 7.3 or Octave's text format; save the matrix again, as in "
            "save('game.mat', 'A', '-v7')."
        ) from None
    doubt = f"only {brief(name)} was read, and not {brief(others)}; save it by itself."
    return one_matrix(table, "a MATLAB matrix", [doubt] if others else [])


def _chosen(variables: list[Any]) -> tuple[str, list[str]]:
    """Return the name of the one matrix, and the other names. No array has been read yet."""
    shapes = {name: shape for name, shape, kind in variables if kind.startswith(_NUMERIC)}
    if len(shapes) > 1:
        shapes = {name: shape for name, shape in shapes.items() if min(shape) > 1}
    if len(shapes) != 1:
        raise InputError(
            f"has {len(shapes)} matrices among {brief([x[0] for x in variables])}; save agent 1's "
            "payoffs alone, or give both agents' to matrix_game after scipy.io.loadmat."
        )
    ((name, shape),) = shapes.items()
    limits.check_size("the matrix", *shape)
    return name, [other for other, _, _ in variables if other != name]
