"""What the labels of actions have in common."""

import collections
import re
from collections.abc import Sequence

Labels = Sequence[str]


def outside_series(labels: Labels) -> list[bool]:
    """Mark the labels that are in no series, such as `c1, c2` or `plan a, plan b`."""
    stems = [re.sub(r"[-+]?+[\d.]++", "0", label) for label in labels]
    counts = collections.Counter(stems)
    endings = {(label[:-1], ord(label[-1])) for label in labels if label}

    def has_neighbour(label: str) -> bool:
        return bool(label) and any((label[:-1], ord(label[-1]) + i) in endings for i in (-1, 1))

    return [
        counts[stem] == 1 and not has_neighbour(label)
        for label, stem in zip(labels, stems, strict=True)
    ]


def are_numbering(labels: Labels) -> bool:
    """Tell whether labels are absent, or only numbers."""
    return all(map(str.isdecimal, labels))
