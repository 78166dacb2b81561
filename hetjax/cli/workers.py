"""The workers of `hetjax run`: those of the user's scheduler, or those that the ranks start."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hetjax.checks import InputError, brief
from hetjax.cli import stopping, terminal, without_dask
from hetjax.experiment.experiment import Experiment
from hetjax.run.checkpoints.saves import Saves
from hetjax.run.job import Job
from hetjax.run.ranks.launch import Launch
from hetjax.run.workers.pool import Pool

if TYPE_CHECKING:  # Dask is slow to import, and one machine does without it
    from hetjax.run.ranks.leader import Leader

_CONNECTING_SECONDS = 10
_GATHERING_SECONDS = 5.0  # so that all take part in a short run, and hear of an early fault


@contextlib.contextmanager
def of_scheduler(address: str) -> Iterator[Pool]:
    """Under TLS, use the certificates in Dask's own configuration, or else hetjax's key."""
    without_dask.reveal()
    import dask
    from distributed import Client, Security

    from hetjax.run.ranks import key, nodes

    with nodes.configured(), contextlib.ExitStack() as stack:
        security = Security()
        if address.startswith("tls://") and not dask.config.get("distributed.comm.tls.ca-file"):
            security = stack.enter_context(key.security())
        try:
            client = Client(
                address, timeout=_CONNECTING_SECONDS, security=security, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(
                f"cannot connect to --scheduler {brief(address)} ({error}). Give the address of a "
                "running Dask scheduler, as in tls://HOST:8786. Under TLS, both need the same key."
            ) from None
        with client:
            yield Pool.of(client, f"the workers of {address}")


def follow(launch: Launch, experiment: Experiment, saves: Saves) -> None:
    without_dask.reveal()
    from hetjax.run.ranks import follower

    follower.follow(launch, Job(experiment), saves)


@contextlib.contextmanager
def leading(launch: Launch, experiment: Experiment, saves: Saves) -> Iterator["Leader"]:
    """Start the cluster. If this process stops for any reason, tell the others."""
    without_dask.reveal()
    from hetjax.run.ranks import leader, nodes

    name, folders = nodes.name_of(0), [folder.name for folder in saves.siblings()]
    with (
        leader.leading(launch, Job(experiment), folders, terminal.warn) as own,
        stopping.before_leaving(lambda cause: own.dismiss(f"{name} was stopped by {cause}")),
    ):
        try:
            own.wait_for_all(_GATHERING_SECONDS, "Any process can also join later.")
            yield own
        except Exception as error:
            own.dismiss(f"{name} has failed: {str(error).rstrip('.') or type(error).__name__}")
            raise
        own.wait_for_latecomers()
