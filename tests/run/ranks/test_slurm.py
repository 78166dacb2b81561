"""The variables are those of the manual of `srun`."""

import pytest

from hetjax.run.ranks import launch, slurm

STEP = {
    "SLURM_STEP_NODELIST": "a1",
    "SLURM_NTASKS": "4",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_PROCID": "3",
    "SLURM_JOB_ID": "4097",
    "SLURM_STEP_ID": "0",
}


def find(*options, **changes):
    return launch.find(*options or [None] * 4, STEP | changes)


@pytest.mark.parametrize(
    ("nodes", "first"),
    [("a1", "a1"), ("a1,b2", "a1"), ("n[007-009,012],b", "n007"), ("r[1-2]n[3,5]", "r1n3")],
)
def test_the_first_node_coordinates(nodes, first):
    address = first, 61441
    assert find(SLURM_STEP_NODELIST=nodes) == (address, address, 4, 3, "4097.0")


def test_the_steps_count_of_tasks_comes_before_the_jobs():
    assert find(SLURM_STEP_NUM_TASKS="1", SLURM_PROCID="0", SLURM_STEP_ID="4294967290") is None
    assert find(SLURM_STEP_NUM_TASKS="5").processes == 5
    assert find(None, 1, None, None) is None


def test_options_come_before_slurm():
    found = find("[::1]:7777", 2, 1, "0.0.0.0:7")
    assert found == (("::1", 7777), ("0.0.0.0", 7), 2, 1, "")
    with pytest.raises(ValueError, match="--bind is 'eth0'; give HOST:PORT"):
        find(None, None, None, "eth0")
    with pytest.raises(ValueError, match="SLURM_PROCID is 'x'"):
        find(SLURM_PROCID="x")


def test_steps_of_a_job_and_of_its_neighbours_have_ports_of_their_own():
    def ports(jobs, steps):
        numbers = [{"SLURM_JOB_ID": str(x), "SLURM_STEP_ID": str(y)} for x in jobs for y in steps]
        return {find(**each).coordinator.port for each in numbers}

    assert ports([77], range(4096)) == ports(range(4096), [0]) == set(range(61440, 65536))
    assert len(ports(range(1000, 1200), range(10))) == 2000


@pytest.mark.parametrize(
    ("visible", "tasks", "local", "others", "expected"),
    [
        ("0,1,2,3", "1(x2)", 0, {}, None),
        ("0,1,2,3", "4,1", 0, {"SLURM_NODEID": "1"}, None),
        ("0", "4", 3, {"SLURM_GPUS_PER_TASK": "1"}, None),  # cgroups number each task's from 0
        ("0,1", "2", 1, {"SLURM_GPU_BIND": "per_task:2"}, None),
        ("2", "4", 2, {"SLURM_GPUS_ON_NODE": "4"}, None),
        ("", "4", 2, {}, None),
        ("0,1,2,3", "4(x2)", 2, {"SLURM_GPUS_ON_NODE": "4"}, ["2"]),
        ("4,5,6,7", "1(x2),2", 1, {"SLURM_NODEID": "2", "SLURM_GPU_BIND": "none"}, ["5,7"]),
        ("0,1", "5", 3, {}, ["1", "0.25"]),
        ("1", "4", 3, {"SLURM_GPUS_ON_NODE": "2"}, ["0.375"]),  # --ntasks-per-gpu=2
    ],
)
def test_a_task_keeps_its_gpus_unless_its_neighbours_have_the_same(
    visible, tasks, local, others, expected
):
    given = {"CUDA_VISIBLE_DEVICES": visible, "SLURM_STEP_TASKS_PER_NODE": tasks, **others}
    settings = slurm.share_of_gpus(given | {"SLURM_LOCALID": str(local)})
    assert list(settings.values()) == (expected or [])


@pytest.mark.parametrize(
    ("variables", "is_bound"),
    [
        ({"TRES_BIND": "gres/gpu:none"}, False),
        ({"TRES_BIND": "gres/gpu:verbose,NONE"}, False),
        ({"TRES_BIND": "gpu:none"}, False),
        ({"TRES_BIND": "gres/nic:closest+gres/gpu:none"}, False),
        ({"TRES_BIND": "gres/nic:closest"}, False),
        ({"TRES_BIND": ""}, False),
        ({"GPU_BIND": "verbose,none"}, False),
        ({"GPU_BIND": "none", "GPUS_PER_TASK": "1"}, False),
        ({"TRES_BIND": "gres/gpu:none", "NTASKS_PER_GPU": "1"}, False),
        ({"TRES_BIND": "gres/gpu:none", "TRES_PER_TASK": "gres/gpu=1"}, False),
        ({"TRES_PER_TASK": "cpu=4"}, False),
        ({"TRES_BIND": "gres/gpu:per_task:2"}, True),
        ({"TRES_BIND": "gres/gpu:verbose,map:0,1+gres/nic:none"}, True),
        ({"TRES_BIND": "gres/nic:none", "GPUS_PER_TASK": "2"}, True),
        ({"TRES_PER_TASK": "cpu=4,gres/gpu:a100=2"}, True),
        ({"NTASKS_PER_GPU": "1"}, True),
    ],
)
def test_tasks_deal_the_gpus_out_unless_slurm_binds_them(variables, is_bound):
    given = {"CUDA_VISIBLE_DEVICES": "0,1", "SLURM_STEP_TASKS_PER_NODE": "2", "SLURM_LOCALID": "1"}
    settings = slurm.share_of_gpus(given | {f"SLURM_{x}": y for x, y in variables.items()})
    assert settings == ({} if is_bound else {"CUDA_VISIBLE_DEVICES": "1"})
