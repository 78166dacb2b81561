"""What Slurm's `srun` tells a task, in the variables that its manual lists."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from hetjax.checks import InputError, brief

Environment = Mapping[str, str]

_FIRST_PORT, _PORTS = 61440, 4096  # above those that Linux hands out by itself
_MEMORY_SHARE, _JAXS_OWN_SHARE = "XLA_PYTHON_CLIENT_MEM_FRACTION", 0.75


class Step(NamedTuple):
    coordinator: str
    tasks: int
    rank: int
    name: str


def find_step(environment: Environment) -> Step | None:
    # The shell of `salloc` is a step of one task, in which SLURM_NTASKS still counts the job's.
    counts = [x for x in ("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS") if x in environment]
    if not (counts and {"SLURM_STEP_NODELIST", "SLURM_PROCID"} <= set(environment)):
        return None
    tasks, rank, job, step = (
        _number(environment, x)
        for x in (counts[0], "SLURM_PROCID", "SLURM_JOB_ID", "SLURM_STEP_ID")
    )
    # The odd stride gives each step of a job its own port, away from those of the next jobs.
    port = _FIRST_PORT + (job + 1567 * step) % _PORTS
    nodes = re.sub(r"\[(\d+)[^\]]*\]", r"\1", environment["SLURM_STEP_NODELIST"])  # n[7-9],m
    return Step(f"{nodes.split(',')[0]}:{port}", tasks, rank, f"{job}.{step}")


def share_of_gpus(environment: Environment) -> dict[str, str]:
    """Return the variables that keep a node's tasks from all taking the same GPUs' memory."""
    visible = list(filter(None, environment.get("CUDA_VISIBLE_DEVICES", "").split(",")))
    tasks, settings = _tasks_on_this_node(environment), {}
    on_node = _number(environment, "SLURM_GPUS_ON_NODE") or len(visible)
    if tasks == 1 or not visible:
        return {}
    if len(visible) >= on_node:  # or else Slurm has already dealt them out
        if _binds_gpus(environment):
            return {}
        visible = visible[_number(environment, "SLURM_LOCALID") % len(visible) :: tasks]
        settings["CUDA_VISIBLE_DEVICES"] = ",".join(visible)
    if tasks > on_node and _MEMORY_SHARE not in environment:
        settings[_MEMORY_SHARE] = f"{_JAXS_OWN_SHARE / math.ceil(tasks / on_node):.3g}"
    return settings


def _binds_gpus(environment: Environment) -> bool:
    """Tell whether Slurm has chosen GPUs for each task.

    A count of GPUs for each task implies a binding. An explicit binding overrides that, even if it
    is `none`. Slurm lists bindings as in `gres/gpu:verbose,map:0,1+gres/nic:closest`.
    """
    listed = re.search(r"\bgpu:([^+]+)", environment.get("SLURM_TRES_BIND", ""))
    if binding := listed[1] if listed else environment.get("SLURM_GPU_BIND"):
        return binding.lower().removeprefix("verbose,") != "none"
    if re.search(r"\bgpu[:=]", environment.get("SLURM_TRES_PER_TASK", "")):
        return True
    return "SLURM_GPUS_PER_TASK" in environment or "SLURM_NTASKS_PER_GPU" in environment


def _tasks_on_this_node(environment: Environment) -> int:
    """Read a list such as `2(x3),1`: two tasks on each of three nodes, and one on the next."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    by_node = [int(tasks) for tasks, nodes in groups for _ in range(int(nodes or 1))]
    node = _number(environment, "SLURM_NODEID")
    return by_node[node] if node < len(by_node) else 1


def _number(environment: Environment, name: str) -> int:
    if not (text := environment.get(name, "0")).isdecimal():
        raise InputError(f"{name} is {brief(text)}; unset it, or leave it as Slurm set it.")
    return int(text)
