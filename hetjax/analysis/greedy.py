"""Greedy play, in which each agent always takes its likeliest action: its cycles, and deviations.

Each function is called for one cell, with `policy` `[trial, agent, s, a]` and the last states.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from hetjax.checks import InputError
from hetjax.games.function import FunctionGame
from hetjax.games.game import AnyGame
from hetjax.games.tabulation import Branches, count_outcomes, evaluator, tabulate
from hetjax.numerics.arrays import Floats, Integers

#: What `deviation_measures` gives, in order.
OF_DEVIATIONS = (
    "punishment_length",
    "rival_change",
    "deviation_unprofitable",
    "equilibrium_on_path",
)

_ENTRIES_AT_ONCE = 2**19
_TOLERANCE = 1e-10  # a gain below this share of the values is rounding

Player = Callable[[Integers, Integers], Branches]


def action_numbers(game: AnyGame) -> list[Floats]:
    """Return each agent's action labels as numbers, such as prices or quantities."""
    try:
        return [np.array(labels, float) for labels in game.labels.actions]  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise InputError("it needs a game whose actions' labels are numbers.") from None


def has_numbers(game: AnyGame) -> bool:
    try:
        return bool(action_numbers(game))
    except InputError:
        return False


def check_in_view(game: AnyGame) -> None:
    """Refuse a game in which a trial's last state does not tell what is played from then on."""
    if game.is_hidden or game.has_episodes:
        feature = "observations" if game.is_hidden else "episodes"
        raise InputError(f"it needs a game without {feature}, but this game has them.")


def is_certain(game: AnyGame) -> bool:
    if isinstance(game, FunctionGame):
        return count_outcomes(game) == 1
    return all((chances.max(-1) >= 1).all() for chances in game.known_chances())


def check_certain(game: AnyGame) -> None:
    if not is_certain(game):
        raise InputError("a cycle needs a game whose transitions are certain.")


def likeliest(policy: Floats) -> Integers:
    return np.where(np.isnan(policy), -1, policy).argmax(-1)


def player(game: AnyGame) -> Player:
    """Return a function from some states, `[n]`, and actions, `[n, agent]`, to their outcomes."""
    check_in_view(game)
    if isinstance(game, FunctionGame):
        of_stages = evaluator(game)

        def play(states: Integers, actions: Integers) -> Branches:
            stages = np.column_stack([states, actions])
            # Each new length is compiled, so lengths are rounded up to a power of 4.
            length = 4 ** max(4, -(-(len(stages) - 1).bit_length() // 2))
            with jax.enable_x64(True), jax.disable_jit(False):
                found = of_stages(np.resize(stages, (length, stages.shape[1])))
            return jax.tree.map(lambda x: x[: len(stages)], found)

        return play
    rewards, *rest = tabulate(game)
    by_agent = np.broadcast_to(np.moveaxis(rewards, 0, -1), (*rest[0].shape, game.agents))
    tables = rest[0], by_agent, *rest[1:]
    return lambda states, actions: Branches(*(table[states, *actions.T] for table in tables))


class Deviation(NamedTuple):
    """One agent's forced best reply, in each node of the cycles. `nodes` are where it leads."""

    actions: Integers  # [cycle node, agent]
    rewards: Floats  # [cycle node, agent]
    nodes: Integers
    loses: np.ndarray  # whether this deviation lowers the discounted sum of the agent's rewards
    any_pays: np.ndarray  # whether any deviation of one stage raises that sum


class Graph:
    """Greedy play of some trials. A node is one state of one trial, and leads to one next node.

    Attributes:
        actions, rewards: What is played and earned in each node, `[node, agent]`.
        following: The next node of each node.
        is_in_cycle: Whether play returns to each node.
        cycle: The nodes of the cycles that the trials enter from their last states.
        lengths: The length of each trial's cycle.
    """

    def __init__(self, game: AnyGame, play: Player, policy: Floats, position: Integers) -> None:
        self._game, self._play, self._states = game, play, game.shape[0]
        self.actions = likeliest(policy).swapaxes(1, 2).reshape(-1, game.agents)
        self.rewards, self.following = self._step(np.arange(len(self.actions)), self.actions)
        ahead = self.following
        for _ in range(self._states.bit_length()):  # no path outside a cycle is this long
            ahead = ahead[ahead]
        self.is_in_cycle = np.bincount(ahead, minlength=len(ahead)) > 0
        entries = nodes = ahead[np.arange(len(policy)) * self._states + position.astype(int)]
        rounds = []
        while len(nodes):
            rounds.append(nodes)
            nodes = self.following[nodes]
            nodes = nodes[nodes != entries[nodes // self._states]]
        self.cycle = np.sort(np.concatenate(rounds))
        self.lengths = np.bincount(self.cycle // self._states)

    def mean(self, values: np.ndarray) -> Floats:
        """Average `[cycle node, ...]` over each trial's cycle."""
        totals = np.add.reduceat(values.astype(float), self.lengths.cumsum() - self.lengths)
        return (totals.T / self.lengths).T

    def deviations(self) -> Iterator[Deviation]:
        """Yield each agent's deviation. Of equal best replies, the first counts."""
        values, cycle = self._values(), self.cycle
        for seat, count in enumerate(self._game.shape[1:]):
            actions = self.actions[cycle, None].repeat(count, 1)
            actions[..., seat] = np.arange(count)
            rewards, nodes = self._step(cycle.repeat(count), actions.reshape(-1, len(actions.T)))
            rewards, nodes = rewards.reshape(actions.shape), nodes.reshape(-1, count)
            legal = self._game.legal[seat][cycle % self._states]
            now = np.where(legal, rewards[..., seat], -np.inf)
            peak, own = now.max(1, keepdims=True), values[cycle, seat, None]
            best = np.arange(len(cycle)), (now >= peak - _TOLERANCE * abs(peak)).argmax(1)
            later = self._game.discount * values[nodes, seat]
            gains, rounding = now + later - own, _TOLERANCE * (abs(peak) + abs(later) + abs(own))
            loses, any_pays = (gains < -rounding)[best], (gains > rounding).any(1)
            yield Deviation(actions[best], rewards[best], nodes[best], loses, any_pays)

    def stages_to_a_cycle(self, nodes: Integers) -> Integers:
        stages = np.zeros(len(nodes), int)
        while (is_outside := ~self.is_in_cycle[nodes]).any():
            stages, nodes = stages + is_outside, self.following[nodes]
        return stages

    def _step(self, nodes: Integers, actions: Integers) -> tuple[Floats, Integers]:
        states = nodes % self._states
        chances, rewards, successors, _ = self._play(states, actions)
        sure = np.arange(len(nodes)), chances.argmax(1)
        return rewards[sure], nodes - states + successors[sure]

    def _values(self) -> Floats:
        """Return the discounted sums of rewards, `[node, agent]`. A round doubles the horizon."""
        values, ahead, weight = self.rewards, self.following, self._game.discount
        while weight > 1e-17:
            values, ahead, weight = values + weight * values[ahead], ahead[ahead], weight**2
        return values


def cycle_length(game: AnyGame, policy: Floats, position: Integers) -> Floats:
    """Return the length of the cycle that greedy play enters from the last state."""
    return _by_trial(game, policy, position, lambda graph: graph.lengths.astype(float))


def cycle_reward(game: AnyGame, policy: Floats, position: Integers) -> Floats:
    """Return the agents' mean reward per stage in that cycle."""
    return _by_trial(game, policy, position, lambda x: x.mean(x.rewards[x.cycle].mean(1)))


def deviation_measures(game: AnyGame, policy: Floats, position: Integers) -> Floats:
    """Return `OF_DEVIATIONS`, `[trial, measure]`: means over the cycle and the deviating agent."""
    numbers = _numbers(game)

    def measures(graph: Graph) -> Floats:
        found = []
        for seat, forced in enumerate(graph.deviations()):
            before, after = numbers(forced.actions), numbers(graph.actions[forced.nodes])
            changes = (after - before) / np.where(before == 0, np.nan, before)
            length = 1 + graph.stages_to_a_cycle(forced.nodes)
            found.append([length, _roles(changes, seat)[..., 1], forced.loses, forced.any_pays])
        means = graph.mean(np.mean(found, 0).T)
        means[:, -1] = means[:, -1] == 0
        return means

    return _by_trial(game, policy, position, measures)


def paths(game: AnyGame, policy: Floats, position: Integers, stages: int) -> Floats:
    """Return `[trial, action and reward, deviator, stage, role]`. The deviation is stage 1."""
    numbers = _numbers(game)

    def of_graph(graph: Graph) -> Floats:
        found = []
        for seat, forced in enumerate(graph.deviations()):
            path = [(graph.actions[graph.cycle], graph.rewards[graph.cycle]), forced[:2]]
            nodes = forced.nodes
            for _ in range(stages - 1):
                path.append((graph.actions[nodes], graph.rewards[nodes]))
                nodes = graph.following[nodes]
            found.append(_roles(np.array([(numbers(x), y) for x, y in path]), seat))
        return graph.mean(np.transpose(found, (3, 2, 0, 1, 4)))

    return _by_trial(game, policy, position, of_graph)


def _by_trial(
    game: AnyGame, policy: Floats, position: Integers, function: Callable[[Graph], Floats]
) -> Floats:
    play, step = player(game), max(1, _ENTRIES_AT_ONCE // (game.shape[0] * game.agents))
    check_certain(game)
    some = (slice(first, first + step) for first in range(0, len(policy), step))
    return np.concatenate([function(Graph(game, play, policy[x], position[x])) for x in some])


def _numbers(game: AnyGame) -> Callable[[Integers], Floats]:
    """Return a function from actions, `[n, agent]`, to their labels if those are numbers."""
    if not has_numbers(game):
        return lambda actions: actions.astype(float)
    width = max(game.shape[1:])
    table = np.array([np.resize(own, width) for own in action_numbers(game)])
    return lambda actions: table[np.arange(game.agents), actions]


def _roles(by_agent: Floats, seat: int) -> Floats:
    """Turn `[..., agent]` into the deviator's number and the rivals' mean, `[..., 2]`."""
    rivals = np.delete(by_agent, seat, -1)
    mean = rivals.mean(-1) if rivals.size else np.full(by_agent.shape[:-1], np.nan)
    return np.stack([by_agent[..., seat], mean], -1)
