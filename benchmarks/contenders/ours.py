"""hetjax, through `simulate`."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import hetjax as hj
from benchmarks.contenders import (
    AVX2_CPU,
    COMMUTER_EPSILON,
    COMMUTER_STEP,
    COOLING_RATE,
    COURNOT_STEP,
    EXPLORATION_RATE,
    FIRST_TEMPERATURE,
    HEDGE_RATE,
    NETWORK_STEP,
    NETWORK_TAU,
    PATIENCE,
    PRICING_STEP,
    SLOPES,
    TAU,
    THETAS,
    Job,
    Run,
    first_values,
    is_held_to_avx2,
    network_edges,
)
from benchmarks.contenders.plain_greedy import PlainGreedy
from benchmarks.contenders.plain_q import PlainQ
from hetjax.compiler import compiling
from hetjax.games.game import AnyGame

simulate = hj.simulate  # imported now, and not while the clock runs

_AGENTS = {
    "family 2": [hj.LocalQ(theta, TAU) for theta in THETAS],
    "fictitious play": [hj.fictitious_play()] * 2,
    "Hedge": [hj.Hedge(HEDGE_RATE, optimism=1, initial="random")] * 2,
    "QLearning": [hj.QLearning()] * 2,
    "plain arrays": [PlainQ()] * 2,
}


def prepare(job: Job) -> Run:
    if is_held_to_avx2():
        target = compiling.host()._replace(cpu=AVX2_CPU, features="+avx2")
        compiling.host = lambda: target
    if "pricers" in job.options:
        return _pricing(job)
    if "commuters" in job.options:
        game = hj.games.congestion(job.options["commuters"], SLOPES)
        return _alike(job, game, hj.QLearning(COMMUTER_EPSILON, alpha=COMMUTER_STEP))
    if "firms" in job.options:
        return _cournot(job)
    if "network" in job.options:
        game, first = hj.network_game(network_edges(job.options["network"])), hj.Uniform(0, 1)
        rule = hj.LocalQ(tau=NETWORK_TAU, alpha=NETWORK_STEP, initial_q=first, feedback="expected")
        return _alike(job, game, rule)
    if job.successors is None:
        game = hj.stochastic_game(job.rewards, job.probabilities, job.discount)
    else:
        game = hj.sparse_game(job.rewards, job.successors, job.probabilities, job.discount)
    options = {"trials": job.trials, "record": 4, "keep": "v", "progress": False, **job.options}
    options["device"] = "cpu"
    agents = _AGENTS[options.pop("agents", "family 2" if job.discount else "fictitious play")]
    if "until" in options:
        options["until"] = hj.Stable(options["until"])
    if options.pop("as_cells", False):
        options |= {"trials": 1, "sweep": {"tau": np.linspace(TAU, 2 * TAU, job.trials)}}
    return lambda stages: float(simulate(game, agents, stages, **options).v[..., -1, 0, :].mean())


def _cournot(job: Job) -> Run:
    """The game is written here, as a user would write it."""

    def play(state: Array, actions: Array, outcome: Array, cost: Array) -> tuple[Array, Array]:
        return (jnp.maximum(40 - actions.sum(), 0) - cost) * actions, state

    game = hj.function_game(play, [41] * job.options["firms"], parameters={"cost": 4.0})
    tau = hj.Exponential(COOLING_RATE, FIRST_TEMPERATURE, clock="stage")
    return _alike(job, game, hj.QLearning(0, tau, COURNOT_STEP))


def _pricing(job: Job) -> Run:
    market = hj.games.logit_pricing(firms=job.rewards.ndim - 1)
    epsilon = hj.Exponential(EXPLORATION_RATE, clock="stage")
    firm = {
        "QLearning": hj.QLearning(epsilon, alpha=PRICING_STEP, initial_q=first_values(job)),
        "plain arrays": PlainGreedy(EXPLORATION_RATE, PRICING_STEP, first_values(job)),
    }[job.options["pricers"]]
    game = hj.repeated_game(market, discount=job.discount)
    return _alike(job, game, firm, hj.Stable(PATIENCE))


def _alike(job: Job, game: AnyGame, rule: hj.Learner, until: hj.Stable | None = None) -> Run:
    agents = [rule] * game.agents
    options = {"record": 1, "keep": "v", "progress": False, "device": "cpu", "until": until}
    return lambda stages: float(
        simulate(game, agents, stages, job.trials, **options).v[..., -1, 0, :].mean()
    )
