"""What tells one experiment from another, for checkpoints, finished results and processes."""

import hashlib
from collections.abc import Iterable

from hetjax.engine.traces import Traces
from hetjax.experiment.experiment import Experiment
from hetjax.results import provenance


def of_experiment(experiment: Experiment, traces: Iterable[Traces]) -> str:
    """Return the digest of the JSON. With Python code, a colon and its traces' digests follow."""
    described = of_json(provenance.to_json(experiment))
    if not provenance.python_code(experiment):
        return described
    return ":".join([described, *(each.digest.text for each in traces)])


def of_json(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def has_code(fingerprint: str) -> bool:
    return ":" in fingerprint
