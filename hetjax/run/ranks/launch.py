"""Where the first process is, and which of how many this one is."""

import os
import re
from typing import NamedTuple

from hetjax import checks
from hetjax.checks import InputError
from hetjax.run.ranks import slurm


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, option: str, text: str) -> "Address":
        if not (parts := re.fullmatch(r"(\S+):(\d{1,5})", text)) or int(parts[2]) > 65535:
            raise InputError(f"{option} is {checks.brief(text)}; give HOST:PORT.")
        return cls(parts[1].strip("[]"), int(parts[2]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Launch(NamedTuple):
    coordinator: Address
    bind: Address  # where the first process listens
    processes: int
    rank: int
    step: str = ""  # of Slurm's, if that chose the port, which another job's might share


def find(
    coordinator: str | None,
    processes: int | None,
    rank: int | None,
    bind: str | None,
    environment: slurm.Environment = os.environ,
) -> Launch | None:
    """Complete the options from Slurm's `srun`. Return None for a process on its own."""
    name = ""
    if step := slurm.find_step(environment):
        processes = step.tasks if processes is None else processes
        rank = step.rank if rank is None else rank
        coordinator, name = (coordinator, "") if coordinator else (step.coordinator, step.name)
    if processes == 1 or (coordinator, processes, rank) == (None, None, None):
        return None
    if coordinator is None or processes is None or rank is None:
        raise InputError("--coordinator, --processes and --rank go together; give all three.")
    addresses = (
        Address.parse("--coordinator", coordinator),
        Address.parse("--bind", bind or coordinator),
    )
    processes = checks.whole("--processes", processes, 1)
    return Launch(*addresses, processes, checks.whole("--rank", rank, 0, processes - 1), name)
