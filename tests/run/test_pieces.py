"""Resuming with another number of processes."""

import functools
import itertools
import shutil

import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.engine import plan
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.run import batches, pieces
from hetjax.run.checkpoints.saves import Saves
from hetjax.run.dispatcher import Dispatcher
from hetjax.run.pieces import Piece, Saved
from hetjax.run.ranks.team import TeamError
from tests.helpers import FIXTURES, PAPER, SMOOTH, assert_same_paths, in_team

RUNS = 60
SAVED = st.builds(
    lambda slot, edges, share: Saved(slot, *edges, share * (edges[1] - edges[0])),
    st.integers(0, 5),
    st.lists(st.integers(0, RUNS), min_size=3, max_size=3)
    .map(sorted)
    .filter(lambda x: x[0] < x[1]),
    st.floats(0, 1),
)
DISKS = st.lists(st.lists(SAVED, max_size=4, unique_by=lambda x: x.slot), min_size=1, max_size=3)


@given(DISKS.flatmap(lambda disks: st.lists(st.sampled_from(disks), min_size=1, max_size=5)))
def test_every_run_is_dealt_once_and_a_checkpoint_only_to_one_who_sees_it(seen):
    dealt = pieces.deal(RUNS, seen)
    assert [run for piece in dealt for run in piece.runs] == list(range(RUNS))
    assert len({(piece.slot, id(seen[piece.rank])) for piece in dealt}) == len(dealt)
    for piece in dealt:
        assert piece.runs
        for saved in (x for x in seen[piece.rank] if x.slot == piece.slot):
            assert piece.start == saved.start < saved.begun <= piece.stop


def test_the_work_that_is_left_is_evened_out():
    disk = [Saved(0, 0, 40, 50, left=5.0), Saved(1, 50, 60, 100, left=10.0)]  # 65 runs' worth
    assert pieces.deal(100, [disk] * 2) == [Piece(0, 50, 0, 0), Piece(50, 100, 1, 1)]
    assert pieces.deal(100, [disk]) == [Piece(0, 50, 0, 0), Piece(50, 100, 1, 0)]
    loads = [5, 10, 0, 0, 0]
    for piece in pieces.deal(100, [disk] * 5):
        loads[piece.rank] += len(set(piece.runs) - {*range(40), *range(50, 60)})
    assert loads == [13] * 5


def play(experiment, folders, stop_after=None):
    """Play in a team with a process for each folder. Each fails after so many chunks, or ends."""

    def member(folder, team):
        chunks, check = itertools.count(1), team.check

        def fail_at_last():
            if next(chunks) == stop_after:
                raise TeamError("stopped")

        team.check = fail_at_last if stop_after else check
        with Dispatcher(experiment, team, Saves(folder / "saved", has_siblings=True)) as dispatcher:
            own = dispatcher.play(False)
            found = dispatcher.hand_in(own) if team.rank else dispatcher.gather(own)
        team.announce(None, "")
        return found

    return in_team(*(functools.partial(member, folder) for folder in folders))[0]


@pytest.fixture
def work(monkeypatch):
    """Batches of 8 runs, and chunks of 10 stages. Returns a list of each chunk's stages in all."""
    done, play_chunk = [], batches._play_chunk

    def counted(experiment, backend, collector, at, _):
        after = play_chunk(experiment, backend, collector, at, 10)
        done.append((after.stage - at.stage) * len(at.batch))
        return after

    monkeypatch.setattr(batches, "_play_chunk", counted)
    monkeypatch.setattr(plan, "cores", lambda: 1)
    monkeypatch.setattr(plan, "_MOST_RUNS_PER_THREAD", 8)
    return done


@pytest.mark.slow_after_first
@pytest.mark.parametrize("summary", [False, True])
@pytest.mark.parametrize("sizes", [(1, 3, 2), (4, 3, 1), (2, 5, 5)], ids=str)
def test_no_stage_is_lost_or_played_twice(sizes, summary, work, tmp_path):
    sweep = {"theta2": [0, 1], "rule": {"q": {"agent2": hj.QLearning()}, "same": {}}}
    options = {"stages": 30, "trials": 37, "record": [10, 20, 30], "summary": summary}
    expected = hj.simulate(PAPER, SMOOTH, sweep=sweep, **options)
    work.clear()
    experiment = Experiment(make_grid(PAPER, SMOOTH, sweep), **options)
    for size in sizes[:-1]:
        assert str(play(experiment, [tmp_path] * size, stop_after=4)) == "stopped"
    found = play(experiment, [tmp_path] * sizes[-1])
    assert_same_paths(found, expected, 1e-12 * summary)
    assert sum(work) == 4 * 37 * 30
    Saves(tmp_path / "saved", has_siblings=True).remove()
    assert not list(tmp_path.iterdir())


def test_without_a_shared_disk_only_what_nobody_sees_is_played_again(work, tmp_path):
    experiment, (a, b, c) = Experiment(make_grid(PAPER, SMOOTH), 30, 60, record=1), "abc"
    play(experiment, [tmp_path / x for x in (a, b, c)], stop_after=4)
    work.clear()
    found = play(experiment, [tmp_path / x for x in (c, a)])
    assert sum(work) == 60 * 30 - 2 * 4 * 8 * 10
    xr.testing.assert_identical(found, hj.simulate(PAPER, SMOOTH, 30, 60, record=1))


def test_a_result_names_every_device_that_played_a_part_of_it(work, gpus, monkeypatch, tmp_path):
    experiment = Experiment(make_grid(PAPER, SMOOTH), 30, 8, record=1)
    play(experiment, [tmp_path], stop_after=1)
    gpus()
    monkeypatch.setattr("hetjax.engine.devices._why_not_an_accelerator", lambda job: "")
    monkeypatch.setattr("hetjax.engine.devices.cores", lambda: 1)
    found = play(experiment, [tmp_path])
    assert (found.backend, found.device) == ("kernel, vmap", "cpu, gpu")


def test_the_version_2_checkpoints_of_two_processes_resume_in_one(work, tmp_path):
    shutil.copytree(FIXTURES / "checkpoint-v2", tmp_path, dirs_exist_ok=True)
    options = {"stages": 30, "trials": 24, "record": 1, "keep": "v"}
    found = play(Experiment(make_grid(PAPER, SMOOTH), **options), [tmp_path])
    assert sum(work) == 2 * 4 * 20
    xr.testing.assert_identical(found, hj.simulate(PAPER, SMOOTH, **options))
    with pytest.raises(ValueError, match="another process's piece"):
        hj.simulate(PAPER, SMOOTH, **options, checkpoint=tmp_path / "saved-1")
