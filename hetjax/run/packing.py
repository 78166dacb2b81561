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
    line = json.dumps(_described(value, parts, [0]), default=int).encode()
    return b"".join([line, b" " * (-(len(line) + 1) % _ALIGNMENT), b"\n", *parts])


def _described(x: Any, parts: list[Any], starts: list[int]) -> Any:
    """Append each array to `parts`, and where the next one will start to `starts`."""
    if isinstance(x, np.ndarray):
        padding = bytes(-x.nbytes % _ALIGNMENT)
        parts += [np.ascontiguousarray(x).reshape(-1).view(np.uint8), padding]
        starts.append(starts[-1] + x.nbytes + len(padding))
        return {"array": [x.dtype.name, x.shape, starts[-2]]}
    if isinstance(x, range):
        return {"range": [x.start, x.stop]}
    if isinstance(x, dict):
        return {"dict": _described(list(x.items()), parts, starts)}
    if not isinstance(x, list | tuple):
        return x
    items = [_described(item, parts, starts) for item in x]
    return {type(x).__name__: items} if type(x).__name__ in _KINDS else items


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
