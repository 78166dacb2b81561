"""Nashpy's fictitious play: one trial."""

import collections

import nashpy

from benchmarks.contenders import Job, Run


def prepare(job: Job) -> Run:
    game = nashpy.Game(job.rewards[0])

    def run(stages: int) -> float:
        ((rows, columns),) = collections.deque(game.fictitious_play(stages), maxlen=1)
        return rows @ job.rewards[0] @ columns / stages**2

    return run
