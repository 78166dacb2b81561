"""A fingerprint identifies an experiment, in checkpoints, finished results and processes.

No version number enters a fingerprint, so an experiment keeps its fingerprint in later releases.
"""

import functools
import hashlib
import importlib.metadata
import sys
from collections.abc import Iterable
from pathlib import Path

import hetjax
from hetjax.engine.traces import Traces
from hetjax.experiment.experiment import Experiment
from hetjax.results import provenance


def of_experiment(experiment: Experiment, traces: Iterable[Traces]) -> str:
    """Return the digest of the JSON. With a user's code, each trace's digest follows a colon."""
    described = of_json(provenance.to_json(experiment))
    if not provenance.python_code(experiment):
        return described
    return ":".join([described, *(each.digest.text for each in traces)])


def of_json(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def has_code(fingerprint: str) -> bool:
    return ":" in fingerprint


def seal(fingerprint: str) -> str | None:
    """Tie a fingerprint with traces to the libraries that traced it."""
    return of_json(_libraries() + fingerprint) if has_code(fingerprint) else None


def may_be_the_same(own: str, saved: str, saved_seal: str | None) -> bool:
    """Tell whether two different fingerprints could still be one experiment's.

    A trace includes hetjax's `step` and JAX's own functions, so an upgrade changes its digest.
    Without an upgrade, only the user's code can have changed it.
    """
    if not has_code(own):
        return False
    if not has_code(saved):  # the first release digested code in a way that cannot be repeated
        return True
    return own.partition(":")[0] == saved.partition(":")[0] and saved_seal != seal(saved)


@functools.cache
def source() -> str:
    """Return a digest of hetjax's own code, which changes more often than its version."""
    digest = hashlib.sha256()
    for path in sorted(Path(hetjax.__file__).parent.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r", b""))  # a Windows checkout has these
    return digest.hexdigest()


@functools.cache
def _libraries() -> str:
    versions = map(importlib.metadata.version, ("jax", "numpy", "optax"))
    return " ".join([source(), hetjax.__version__, *versions, sys.version])
