"""How time and memory grow with the agents, and with the edges of a network."""

import statistics
import time
from collections.abc import Iterator

import numpy as np

import hetjax as hj
from benchmarks.starting import in_new_process
from hetjax.games.game import AnyGame

_TRIALS = 32
_COMMUTER = hj.QLearning(0.02, alpha=0.1)
_FIRST_CALL = """
import time, hetjax as hj
function_game, simulate, began = hj.function_game, hj.simulate, time.perf_counter()
play = lambda state, actions, outcome: (-actions * actions.mean() - (1 - actions) * 0.7, state)
simulate(function_game(play, [2] * {agents}), [hj.QLearning()] * {agents}, 1, record=1)
print(time.perf_counter() - began)
"""
_FOUR_FIRMS = """
import hetjax as hj
from benchmarks.worker import peak_mebibytes
game = hj.repeated_game(hj.games.logit_pricing(firms=4), discount=0.95)
hj.simulate(game, [hj.QLearning()] * 4, 10**5, {trials}, record=1, keep="reward")
print(peak_mebibytes())
"""


def report(seconds: float, rounds: int) -> Iterator[str]:
    for agents in (100, 1000):
        script = _FIRST_CALL.format(agents=agents)
        taken = statistics.median(float(in_new_process("-c", script)[1]) for _ in range(rounds))
        yield f"the first `simulate` of {agents:,} agents: {taken:.1f} s"
    for agents in (10, 100, 1000):
        each = _nanoseconds(hj.games.congestion(agents), _COMMUTER, seconds, rounds) / agents
        yield f"{agents:,} commuters: {each:.1f} ns for each agent and stage"
    for agents, neighbours in ((100, 4), (100, 40), (1000, 4)):
        game, edges = _ring(agents, neighbours), agents * neighbours
        each = _nanoseconds(game, hj.LocalQ(tau=0.1), seconds, rounds) / edges
        yield f"{agents:,} agents on {edges:,} edges: {each:.1f} ns for each edge and stage"
    tables = 4 * 15**4 * (2 * 15 + 1) * 8 / 2**20  # q, tries and v
    for trials in (1, 8, 64):
        peak = float(in_new_process("-c", _FOUR_FIRMS.format(trials=trials))[1])
        yield f"four firms, {trials} trials with {tables:.0f} MiB of tables each: {peak:.0f} MiB"


def _ring(agents: int, neighbours: int) -> AnyGame:
    rng, steps = np.random.default_rng(0), range(1, neighbours + 1)
    ends = [(i, (i + step) % agents) for i in range(agents) for step in steps]
    return hj.network_game({pair: rng.random((3, 3)) for pair in ends})


def _nanoseconds(game: AnyGame, rule: hj.Learner, seconds: float, rounds: int) -> float:
    """Return the time of one stage of one trial, without a call's fixed costs."""

    def timed(stages: int) -> float:
        began = time.perf_counter()
        hj.simulate(game, [rule] * game.agents, stages, _TRIALS, record=1, keep="v", progress=False)
        return time.perf_counter() - began

    timed(1)
    fixed, stages = min(timed(1), timed(1)), 100
    while timed(stages) < fixed + seconds / 2:
        stages *= 4
    taken = statistics.median(timed(stages) for _ in range(rounds)) - fixed
    return taken / stages / _TRIALS * 1e9
