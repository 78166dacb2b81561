"""Tasks and reports as JSON and raw arrays. Reading them back runs no code."""

import json
import math
from typing import Any

import numpy as np

from hetjax.run.tasks import Bookmark, Records, Report, Task

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Bookmark, Records, Report, Task)}
_ALIGNMENT = 16


def pack(value: object) -> bytes:
    """Return a line of JSON, and after it the bytes of the arrays that the line describes."""
    parts: list[Any] = []
    size = 0

    def described(x: Any) -> Any:
        nonlocal size
        if isinstance(x, np.ndarray):
            start, padding = size, bytes(-x.nbytes % _ALIGNMENT)
            parts.extend([np.ascontiguousarray(x).reshape(-1).view(np.uint8), padding])
            size += x.nbytes + len(padding)
            return {"array": [x.dtype.name, x.shape, start]}
        if isinstance(x, range):
            return {"range": [x.start, x.stop]}
        if isinstance(x, dict):
            return {"dict": described(list(x.items()))}
        if type(x).__name__ in _KINDS:
            return {type(x).__name__: described(list(x))}
        return list(map(described, x)) if isinstance(x, list | tuple) else x

    line = json.dumps(described(value), default=int).encode()
    return b"".join([line, b" " * (-(len(line) + 1) % _ALIGNMENT), b"\n", *parts])


def unpack(data: bytes) -> Any:
    """Tuples come back as lists. The arrays are read-only views of `data`."""
    end = data.index(b"\n") + 1

    def built(entry: dict[str, Any]) -> object:
        ((kind, fields),) = entry.items()
        if kind == "array":
            dtype, shape, start = fields
            return np.frombuffer(data, dtype, math.prod(shape), end + start).reshape(shape)
        return dict(fields) if kind == "dict" else (_KINDS | {"range": range})[kind](*fields)

    return json.loads(data[:end], object_hook=built)
