"""Type aliases for arrays and pytrees."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
#: Arrays by name, such as the kept variables.
Arrays: TypeAlias = dict[str, np.ndarray]
#: Any nest of tuples, dicts and registered classes with arrays as its leaves.
PyTree: TypeAlias = Any
