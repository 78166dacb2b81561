"""The mean-field dynamics of Family 1: the limit of its updates as their steps shrink."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import softmax

from hetjax.games.game import Game
from hetjax.learners.local_q import LocalQ
from hetjax.learners.protocol import Agents, Offers, averaging_step
from hetjax.learners.stationary import Stationary
from hetjax.numerics.arrays import Floats
from hetjax.numerics.schedules import Power, size_in_numpy
from hetjax.theory.markov import NotSolvedError
from hetjax.theory.stakes import reward_range

#: With a best response, the flow is a differential inclusion. We select one of its solutions by
#: smoothing the response, at a temperature of this share of the agent's range of payoffs.
LEAST_TEMPERATURE = 1e-3


def integrate(game: Game, agents: Agents, stages: Floats) -> dict[str, Floats]:
    """Return `q` and `pi`, `[stage, agent, a]`, and `v`, `[stage, agent]`, in a matrix game."""
    width = max(game.shape[1:])
    legal, payoffs = np.zeros((2, width), bool), np.zeros((2, width, width))
    start, fixed = np.zeros((3, 2, width)), np.zeros((2, width))
    tables = game.rewards[0], game.column_rewards[0].T
    for i, (agent, table) in enumerate(zip(agents, tables, strict=True)):
        own = slice(len(table))
        legal[i, own], payoffs[i, own, : table.shape[1]] = game.legal[i][0], table
        if isinstance(agent, LocalQ):
            start[0, i, own], start[2, i] = map(np.asarray, (agent.initial_q, agent.initial_v))
        elif isinstance(agent, Stationary):
            fixed[i, own] = agent.strategy
    start[1] = legal / legal.sum(1, keepdims=True)
    learns = np.array([[isinstance(agent, LocalQ)] for agent in agents])
    spreads = np.array([[reward_range(game, agents, seat) or 1] for seat in (0, 1)])
    taus = np.array([[Offers(agent).logit_temperature or 0] for agent in agents])
    taus = np.where(taus > 0, taus, LEAST_TEMPERATURE * spreads)
    alphas = [averaging_step(agents, 1 - seat) for seat in (0, 1)]
    betas = [agent.beta if isinstance(agent, LocalQ) else Power(1) for agent in agents]

    def velocity(time: float, flat: Floats) -> Floats:
        # Time is the logarithm of 1 + the stage, in which steps that decay are about constant.
        (q, pi, v), visits = flat.reshape(start.shape), np.expm1(time)
        alpha = np.array([[size_in_numpy(step, visits)] for step in alphas])
        beta = np.array([[size_in_numpy(step, visits)] for step in betas])
        mu = np.where(learns, softmax(np.where(legal, q, -np.inf) / taus, 1), fixed)
        rates = (
            alpha * (np.einsum("iab,ib->ia", payoffs, mu[::-1]) - q),
            alpha[::-1] * (mu - pi),
            beta * ((mu * q).sum(1, keepdims=True) - v),
        )
        return (1 + visits) * np.ravel(rates)

    times = np.log1p(stages)
    tolerances = np.broadcast_to(1e-10 * np.array([spreads, [[1], [1]], spreads]), start.shape)
    solution = solve_ivp(
        velocity,
        (0, max(times[-1], 1)),
        start.ravel(),
        "LSODA",
        times,
        rtol=1e-8,
        atol=tolerances.ravel(),
    )
    if not solution.success:
        raise NotSolvedError(
            f"the mean field could not be integrated ({solution.message}); raise tau."
        )
    q, pi, v = solution.y.T.reshape(-1, *start.shape).swapaxes(0, 1)
    return {
        "v": np.where(learns[:, 0], v[..., 0], np.nan),
        "q": np.where(legal & learns, q, np.nan),
        "pi": np.where(legal, pi, np.nan),
    }
