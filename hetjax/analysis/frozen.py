"""What the agents do once they stop learning: the prices, rewards and wins of their last policies.

Each function is called for one cell, with `policy` `[trial, agent, s, a]`.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from hetjax.analysis.greedy import (
    action_numbers,
    check_in_view,
    cycle_reward,
    is_certain,
    likeliest,
    player,
)
from hetjax.checks import InputError
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.games.build import sparse_game
from hetjax.games.game import AnyGame, Game
from hetjax.games.storage import stack
from hetjax.games.tabulation import two_agent_table
from hetjax.learners.protocol import Agents, Learner, check_agents
from hetjax.learners.stationary import Stationary
from hetjax.numerics.arrays import Floats, Integers
from hetjax.run.dispatcher import carry_out
from hetjax.theory import markov
from hetjax.theory.evaluation import evaluate


def price(game: AnyGame, policy: Floats, position: Integers) -> Floats:
    """Return the lowest of the agents' likeliest actions in the last state, by their labels."""
    actions = likeliest(_rows(game, policy, position))
    return np.min([own[actions[:, seat]] for seat, own in enumerate(action_numbers(game))], 0)


def total_action(game: AnyGame, policy: Floats, position: Integers) -> Floats:
    """Return the expected sum of the agents' actions in the last state, by their labels."""
    rows = np.nan_to_num(_rows(game, policy, position))
    return np.sum([rows[:, i, : len(own)] @ own for i, own in enumerate(action_numbers(game))], 0)


def greedy_reward(game: AnyGame, policy: Floats, position: Integers) -> Floats:
    """Return the agents' mean reward per stage, if all play greedily from the last state."""
    if is_certain(game):
        return cycle_reward(game, policy, position)
    if isinstance(game, Game):
        greedy = [np.eye(game.shape[i + 1])[likeliest(policy)[:, i]] for i in (0, 1)]
        averages = evaluate(game, (greedy[0], greedy[1])).average
        return averages[np.arange(len(policy)), :, position].mean(1)
    play, states, found = player(game), np.arange(game.shape[0]), []
    for own, state in zip(policy, position, strict=True):
        # Greedy play is a game in which nobody has a choice.
        chances, rewards, successors, _ = play(states, likeliest(own).T)
        tables = (x[:, None, None] for x in (rewards.mean(-1), successors, chances))
        chain = sparse_game(*tables, 0.0)  # type: ignore[call-arg,arg-type]
        found.append(evaluate(chain, ([1], [1])).average[0, state])
    return np.array(found)


def wins(
    game: AnyGame,
    agents: Agents,
    policy: Floats,
    against: str | Learner,
    stages: int,
    seeds: Sequence[int],
) -> Floats:
    """Return the share of finished games that agent 1 wins, with its exploration switched off.

    The first reward other than 0 wins or loses a game. At each stage, the game ends in a draw with
    the chance `1 - γ`. The share is exact, given the two strategies. A learning challenger
    trains for `stages`, with one of the `seeds` for each trial.
    """
    game = two_agent_table(game, "wins")
    own, single = _without_exploration(game, agents[0], 0, policy), _single_game(game)
    if against == "uniform":
        other = game.legal[1] / game.legal[1].sum(1, keepdims=True)
    elif isinstance(against, str):
        other = _best_reply(single, _with_end(own))[:, :-1]
    else:
        other = np.stack(
            [_challenge(game, x, against, stages, seed) for x, seed in zip(own, seeds, strict=True)]
        )
    values = evaluate(single, (_with_end(own), _with_end(other))).values
    won, lost = (values[..., :-1] @ game.start).T
    with np.errstate(invalid="ignore"):  # where no game is ever finished
        return won / (won + lost)


def _rows(game: AnyGame, policy: Floats, states: Integers) -> Floats:
    """Return each trial's policies in its own state, `[trial, agent, a]`."""
    check_in_view(game)
    return policy[np.arange(len(policy)), :, states]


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
    grid = make_grid(game, check_agents((Stationary(own), challenger)))
    training = Experiment(grid, stages, 1, seed % 2**64, record=1, keep=("policy",))
    trained = carry_out(training, progress=False)
    return _without_exploration(game, challenger, 1, trained["policy"].values[:, 0])[0]
