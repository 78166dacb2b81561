"""coaction's nearest agents, in its own loop less the logging: one trial in one process."""

import numpy as np
from coaction.agents import AsynchronousSmoothedFictitiousPlay, IndividualQLearning
from coaction.games import MarkovGame

from benchmarks.contenders import ALPHA_EXPONENT, BETA_EXPONENT, TAU, Job, Run


def prepare(job: Job) -> Run:
    rewards = np.stack([job.rewards, -job.rewards])
    game = MarkovGame("game", rewards, job.probabilities, 0)
    shared = {
        "alpha": lambda t: (t + 1) ** -ALPHA_EXPONENT,
        "beta": lambda t: (t + 1) ** -BETA_EXPONENT,
        "gamma": job.discount,
        "tau": TAU,
    }

    def run(stages: int) -> float:
        first = AsynchronousSmoothedFictitiousPlay("1", 1, job.rewards, job.probabilities, **shared)
        second = IndividualQLearning("2", 2, rewards[1].swapaxes(1, 2), max_step_size=1, **shared)
        state = game.reset()
        for _ in range(stages):
            actions = [first.act(state), second.act(state)]
            next_state, paid = game.step(actions)
            first.update(state=state, actions=actions, reward=paid[0], next_state=next_state)
            second.update(state=state, actions=actions[::-1], reward=paid[1], next_state=next_state)
            state = next_state
        return float(np.mean(first.v))

    return run
