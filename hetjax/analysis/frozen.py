"""What the agents do once they stop learning: the prices, cycles and wins of their last policies.

Each function is called for one cell, with `policy` `[trial, agent, s, a]`.
"""

import dataclasses

import numpy as np

from hetjax.checks import InputError
from hetjax.games.build import sparse_game
from hetjax.games.game import Game
from hetjax.games.storage import stack
from hetjax.learners.protocol import Agents, Learner
from hetjax.learners.stationary import Stationary
from hetjax.numerics.arrays import Floats, Integers
from hetjax.run.simulate import simulate
from hetjax.theory import markov
from hetjax.theory.evaluation import evaluate


def prices(game: Game) -> list[Floats]:
    try:
        return [np.array(labels, float) for labels in game.labels.actions]  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise InputError("a price needs a game whose actions' labels are numbers.") from None


def price(game: Game, policy: Floats, position: Integers) -> Floats:
    """Return the lower of the two likeliest actions in the last state, by their labels."""
    actions = _likeliest(policy)[np.arange(len(policy)), :, position]
    return np.minimum(*(own[actions[:, seat]] for seat, own in enumerate(prices(game))))


def greedy_reward(game: Game, policy: Floats, position: Integers) -> Floats:
    """Return the agents' mean reward per stage, if both play greedily from the last state."""
    greedy = [np.eye(game.shape[i + 1])[_likeliest(policy)[:, i]] for i in (0, 1)]
    averages = evaluate(game, (greedy[0], greedy[1])).average
    return averages[np.arange(len(policy)), :, position].mean(1)


def sure_successors(game: Game) -> Integers:
    """Return the next state, `[s, a1, a2]`, of a game without chance."""
    if (game.probabilities.max(-1) < 1).any():
        raise InputError("a cycle needs a game whose transitions are certain.")
    outcomes = game.probabilities.argmax(-1)
    if game.successors is None:
        return outcomes
    return np.take_along_axis(game.successors, outcomes[..., None], -1)[..., 0].astype(np.int64)


def cycle_length(game: Game, policy: Floats, position: Integers) -> Floats:
    """Return the length of the cycle that greedy play enters from the last state."""
    following = sure_successors(game)[np.arange(game.shape[0]), *_likeliest(policy).swapaxes(0, 1)]
    lengths = []
    for moves, state in zip(following.tolist(), position.tolist(), strict=True):
        arrivals: dict[int, int] = {}
        while state not in arrivals:
            arrivals[state], state = len(arrivals), moves[state]
        lengths.append(len(arrivals) - arrivals[state])
    return np.array(lengths, float)


def wins(
    game: Game, agents: Agents, policy: Floats, against: str | Learner, stages: int, seed: int
) -> Floats:
    """Return the share of finished games that agent 1 wins, with its exploration switched off.

    The first reward other than 0 wins or loses a game. At each stage, the game ends in a draw with
    the chance `1 - γ`. The share is exact, given the two strategies.
    """
    own, single = _without_exploration(game, agents[0], 0, policy), _single_game(game)
    if against == "uniform":
        other = game.legal[1] / game.legal[1].sum(1, keepdims=True)
    elif isinstance(against, str):
        other = _best_reply(single, _with_end(own))[:, :-1]
    else:
        other = np.stack(
            [_challenge(game, x, against, stages, seed + i) for i, x in enumerate(own)]
        )
    values = evaluate(single, (_with_end(own), _with_end(other))).values
    won, lost = (values[..., :-1] @ game.start).T
    with np.errstate(invalid="ignore"):  # where no game is ever finished
        return won / (won + lost)


def _likeliest(policy: Floats) -> Integers:
    return np.nan_to_num(policy, nan=-1).argmax(-1)


def _without_exploration(game: Game, agent: Learner, seat: int, policy: Floats) -> Floats:
    legal, epsilon = game.legal[seat], getattr(agent, "epsilon", None) or 0.0
    if callable(epsilon) or epsilon == 1:
        raise InputError("wins needs agents whose epsilon is a number below 1.")
    left = policy[:, seat, :, : legal.shape[1]] - epsilon / legal.sum(1, keepdims=True)
    left = np.where(left > 1e-6, left, 0)  # the rest is rounding, or NaN
    return left / left.sum(-1, keepdims=True)


def _single_game(game: Game) -> Game:
    """Return the game that ends at its first reward, and pays 1 to the winner."""
    states, chances = game.shape[0], game.probabilities
    paid = game.rewards[..., None] if game.outcome_rewards is None else game.outcome_rewards[0]
    paid = np.broadcast_to(paid, chances.shape)
    successors = np.arange(states) if game.successors is None else game.successors

    def with_end(table: np.ndarray, entry: float) -> np.ndarray:
        return np.concatenate([table, np.full((1, *table.shape[1:]), entry, table.dtype)])

    return sparse_game(
        with_end(paid > 0, 0),
        with_end(np.where(paid == 0, successors, states), states),
        with_end(chances, 1 / chances.shape[-1]),
        game.discount,
        column_rewards=with_end(paid < 0, 0),
        legal=(with_end(game.legal[0], True), with_end(game.legal[1], True)),
    )


def _with_end(strategy: Floats) -> Floats:
    return np.concatenate([strategy, strategy[..., :1, :]], -2)


def _best_reply(single: Game, own: Floats) -> Floats:
    """Return agent 2's pure strategy with the most wins less losses in one game."""
    margin = single.column_rewards - single.rewards
    games = markov.swap_seats(stack([dataclasses.replace(single, column_rewards=margin)]))
    worth = markov.against(markov.stage_games(games, markov.best_response(games, own)[0]), own)
    return np.eye(worth.shape[-1])[np.where(single.legal[1], worth, -np.inf).argmax(-1)]


def _challenge(game: Game, own: Floats, challenger: Learner, stages: int, seed: int) -> Floats:
    agents = Stationary(own), challenger
    trained = simulate(
        game, agents, stages, 1, seed % 2**64, record=1, keep="policy", progress=False
    )
    return _without_exploration(game, challenger, 1, trained["policy"].values[:, 0])[0]
