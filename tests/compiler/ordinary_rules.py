"""Learning rules from the literature, written on plain arrays as a user would write them."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax

from hetjax.learners import Estimates

RULES = {}


def rule(cls):
    RULES[cls.__name__] = jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))
    return cls


def zeros(view):
    return jnp.zeros((view.states, view.actions))


def normalised(weights):
    return weights / weights.sum()


def softmax(values, legal):
    return jax.nn.softmax(jnp.where(legal, values, -jnp.inf))


def greedy(values, legal, epsilon=0.0):
    """The first of the best. Rounding must not break a tie, or two paths could part."""
    values = jnp.where(legal, values, -jnp.inf)
    best = jax.nn.one_hot(jnp.argmax(values >= values.max() - 1e-9), len(values))
    return (1 - epsilon) * best + epsilon * normalised(legal * 1.0)


def best_worth(q, view, state):
    return jnp.max(q[state], where=view.legal(state), initial=-jnp.inf)


def as_chance(reward):
    return jnp.clip((reward + 2) / 4, 0, 1)


class Tabular:
    """Its memory is a dictionary of arrays, of which `q` is `[s, a]`."""

    def init(self, view):
        return {"q": zeros(view)}

    def policy(self, memory, view, state):
        return greedy(memory["q"][state], view.legal(state), 0.2)

    def estimates(self, memory):
        return Estimates(q=memory["q"])


class Bandit(Tabular):
    """It keeps each action's tries and mean reward."""

    def init(self, view):
        return {"q": zeros(view), "n": zeros(view)}

    def update(self, memory, view, seen):
        at = seen.state, seen.action
        n = memory["n"].at[at].add(1)
        change = (as_chance(seen.reward) - memory["q"][at]) / n[at]
        return {"q": memory["q"].at[at].add(change), "n": n}


class Direct(Tabular):
    """Its `q` is its strategy, up to a factor."""

    def init(self, view):
        return {"q": view.uniform()}

    def policy(self, memory, view, state):
        return normalised(memory["q"][state] * view.legal(state))


@rule
class Ucb(Bandit):
    width: float = 2.0

    def policy(self, memory, view, state):
        n = memory["n"][state]
        bonus = jnp.sqrt(self.width * jnp.log(n.sum() + 1) / jnp.maximum(n, 1))
        return greedy(jnp.where(n == 0, 1e3, memory["q"][state] + bonus), view.legal(state))


@rule
class KlUcb(Bandit):
    def policy(self, memory, view, state):
        def bound(mean, n):
            def halve(ends):
                middle = (ends[0] + ends[1]) / 2
                kl = jax.scipy.special.rel_entr
                fits = n * (kl(mean, middle) + kl(1 - mean, 1 - middle)) <= budget
                return jnp.where(fits, middle, ends[0]), jnp.where(fits, ends[1], middle)

            return lax.while_loop(lambda ends: ends[1] - ends[0] > 1e-4, halve, (mean, 1.0))[0]

        budget = jnp.log(memory["n"][state].sum() + 2)
        return greedy(jax.vmap(bound)(memory["q"][state], memory["n"][state]), view.legal(state))


@rule
class ExploreByDecades(Bandit):
    def policy(self, memory, view, state):
        # The half avoids 10 and 100, where a newer XLA's log10 falls short of a whole number.
        decade = jnp.floor(jnp.log10(view.visits(state) + 1.5))
        return greedy(memory["q"][state], view.legal(state), 0.5**decade)


@rule
class Thompson(Tabular):
    def init(self, view):
        return {"q": zeros(view) + 1, "losses": zeros(view) + 1, "key": view.key}

    def policy(self, memory, view, state):
        draws = jax.random.beta(memory["key"], memory["q"][state], memory["losses"][state])
        return greedy(draws, view.legal(state))

    def update(self, memory, view, seen):
        at, won = (seen.state, seen.action), seen.chance < as_chance(seen.reward)
        return {
            "q": memory["q"].at[at].add(won),
            "losses": memory["losses"].at[at].add(~won),
            "key": jax.random.split(memory["key"])[0],
        }


@rule
class SampledBeliefs(Tabular):
    def init(self, view):
        counts = jnp.ones((view.states, view.opponent_actions))
        return {"q": zeros(view), "counts": counts, "key": view.key}

    def update(self, memory, view, seen):
        key, own = jax.random.split(memory["key"])
        counts = memory["counts"].at[seen.state, seen.opponent_action].add(1)
        belief = jax.random.dirichlet(own, counts[seen.state])
        worth = view.lookahead(memory["q"].max(1), seen.state) @ belief
        return {"q": memory["q"].at[seen.state].set(worth), "counts": counts, "key": key}


@rule
class Exp3(Tabular):
    gamma: float = 0.1

    def policy(self, memory, view, state):
        weights = softmax(memory["q"][state], view.legal(state))
        return (1 - self.gamma) * weights + self.gamma * view.uniform()[state]

    def update(self, memory, view, seen):
        gain = as_chance(seen.reward) / seen.policy[seen.action]
        return {"q": memory["q"].at[seen.state, seen.action].add(self.gamma * gain / view.actions)}


@rule
class Hedge(Direct):
    rate: float = 0.05

    def update(self, memory, view, seen):
        payoffs = view.lookahead(jnp.zeros(view.states), seen.state, seen.opponent_action)
        weights = memory["q"][seen.state] * jnp.exp(self.rate * payoffs)
        return {"q": memory["q"].at[seen.state].set(normalised(weights))}


@rule
class Sarsa(Tabular):
    step: float = 0.2

    def init(self, view):
        return {"q": zeros(view), "last": jnp.full(2, -1, jnp.int32), "reward": jnp.zeros(())}

    def update(self, memory, view, seen):
        q, last = memory["q"], tuple(memory["last"])
        error = memory["reward"] + view.discount * q[seen.state, seen.action] - q[last]
        q = lax.cond(last[0] >= 0, lambda: q.at[last].add(self.step * error), lambda: q)
        now = jnp.array([seen.state, seen.action], jnp.int32)
        return {"q": q, "last": now, "reward": seen.reward}


@rule
class ExpectedSarsa(Tabular):
    def update(self, memory, view, seen):
        q, at = memory["q"], (seen.state, seen.action)
        later = self.policy(memory, view, seen.next_state) @ q[seen.next_state]
        return {"q": q.at[at].set(0.8 * q[at] + 0.2 * (seen.reward + view.discount * later))}


@rule
class QLambda(Tabular):
    decay: float = 0.8

    def init(self, view):
        return {"q": zeros(view), "traces": zeros(view)}

    def update(self, memory, view, seen):
        q, at = memory["q"], (seen.state, seen.action)
        error = seen.reward + view.discount * best_worth(q, view, seen.next_state) - q[at]
        was_greedy = q[at] >= best_worth(q, view, seen.state) - 1e-9
        traces = (memory["traces"] * was_greedy * self.decay * view.discount).at[at].set(1)
        return {"q": q + 0.1 * error * traces, "traces": traces}


@rule
class DoubleQ(Tabular):
    def init(self, view):
        return {"q": zeros(view), "pair": jnp.stack([zeros(view)] * 2)}

    def update(self, memory, view, seen):
        pair, own, after = memory["pair"], (seen.chance < 0.5).astype(int), seen.next_state
        later = greedy(pair[own, after], view.legal(after)) @ pair[1 - own, after]
        at = own, seen.state, seen.action
        pair = pair.at[at].add(0.2 * (seen.reward + view.discount * later - pair[at]))
        return {"q": pair.mean(0), "pair": pair}


@rule
class HystereticQ(Tabular):
    def update(self, memory, view, seen):
        q, at = memory["q"], (seen.state, seen.action)
        error = seen.reward + view.discount * best_worth(q, view, seen.next_state) - q[at]
        return {"q": q.at[at].add(jnp.where(error > 0, 0.2, 0.02) * error)}


@rule
class ReplayQ(Tabular):
    def init(self, view):
        return {"q": zeros(view), "moves": jnp.zeros((16, 3), int), "rewards": jnp.zeros(16)}

    def update(self, memory, view, seen):
        move = jnp.array([seen.state, seen.action, seen.next_state])
        moves = jnp.roll(memory["moves"], 1, 0).at[0].set(move)
        rewards = jnp.append(seen.reward, memory["rewards"][:-1])
        q, (states, actions, afters) = memory["q"], moves.T
        errors = rewards + view.discount * q[afters].max(1) - q[states, actions]
        return {"q": q.at[states, actions].add(0.02 * errors), "moves": moves, "rewards": rewards}


@rule
class CountedModel(Tabular):
    def init(self, view):
        # The last row counts the first stage, which no state came before.
        moves = jnp.zeros((view.states + 1, view.states))
        return {"q": zeros(view), "moves": moves, "before": jnp.array(view.states, jnp.int32)}

    def update(self, memory, view, seen):
        moves, after = memory["moves"].at[memory["before"], seen.state].add(1), seen.next_state
        bonus = 1 / jnp.sqrt(1 + moves[after, after])
        q = memory["q"].at[seen.state, seen.action].multiply(0.9)
        q = q.at[seen.state, seen.action].add(0.1 * (seen.reward + bonus))
        return {"q": q, "moves": moves, "before": seen.state.astype(jnp.int32)}


@rule
class Ewa(Tabular):
    phi: float = 0.9
    delta: float = 0.5
    rho: float = 0.8

    def init(self, view):
        return {"q": zeros(view), "n": jnp.ones(view.states)}

    def policy(self, memory, view, state):
        return softmax(memory["q"][state], view.legal(state))

    def update(self, memory, view, seen):
        s, n = seen.state, memory["n"][seen.state]
        payoffs = view.lookahead(jnp.zeros(view.states), s, seen.opponent_action)
        weights = self.delta + (1 - self.delta) * (jnp.arange(view.actions) == seen.action)
        row = (self.phi * n * memory["q"][s] + weights * payoffs) / (self.rho * n + 1)
        return {"q": memory["q"].at[s].set(row), "n": memory["n"].at[s].set(self.rho * n + 1)}


@rule
class RothErev(Direct):
    forgetting: float = 0.02
    spill: float = 0.1

    def update(self, memory, view, seen):
        played = jax.nn.one_hot(seen.action, view.actions)
        shares = played * (1 - self.spill) + (1 - played) * self.spill / (view.actions - 1)
        row = (1 - self.forgetting) * memory["q"][seen.state] + as_chance(seen.reward) * shares
        return {"q": memory["q"].at[seen.state].set(row)}


@rule
class Cross(Direct):
    def update(self, memory, view, seen):
        pull = jax.nn.one_hot(seen.action, view.actions) - seen.policy
        return {"q": memory["q"].at[seen.state].add(0.1 * as_chance(seen.reward) * pull)}


@rule
class WolfPhc(Tabular):
    def init(self, view):
        return {"q": zeros(view), "pi": view.uniform(), "mean": view.uniform()}

    def policy(self, memory, view, state):
        return 0.9 * memory["pi"][state] + 0.1 * view.uniform()[state]

    def update(self, memory, view, seen):
        s, q, pi = seen.state, memory["q"], memory["pi"][seen.state]
        target = seen.reward + view.discount * best_worth(q, view, seen.next_state)
        q = q.at[s, seen.action].add(0.2 * (target - q[s, seen.action]))
        mean = memory["mean"].at[s].add((pi - memory["mean"][s]) / (seen.visits + 1))
        delta = jnp.where((pi - mean[s]) @ q[s] > 1e-9, 0.01, 0.04)
        best = greedy(q[s], view.legal(s))
        taken = jnp.minimum(pi, delta) * (1 - best)
        return {"q": q, "pi": memory["pi"].at[s].add(taken.sum() * best - taken), "mean": mean}


@rule
class Giga(Direct):
    def update(self, memory, view, seen):
        payoffs = view.lookahead(jnp.zeros(view.states), seen.state, seen.opponent_action)
        moved = seen.policy + 0.1 * payoffs / jnp.sqrt(seen.visits + 1)
        moved = jnp.where(view.legal(seen.state), moved, -9)
        shifts = (jnp.cumsum(jnp.sort(moved)[::-1]) - 1) / jnp.arange(1, view.actions + 1)
        return {"q": memory["q"].at[seen.state].set(jnp.maximum(moved - shifts.max(), 0))}


@rule
class Reinforce(Tabular):
    def policy(self, memory, view, state):
        return softmax(memory["q"][state], view.legal(state))

    def update(self, memory, view, seen):
        def log_chance(q):
            return jnp.log(self.policy({"q": q}, view, seen.state)[seen.action])

        return {"q": memory["q"] + 0.1 * seen.reward * jax.grad(log_chance)(memory["q"])}


@rule
class RegretMatchingPlus(Tabular):
    def policy(self, memory, view, state):
        regrets = memory["q"][state] * view.legal(state)
        return jnp.where(regrets.sum() > 1e-9, normalised(regrets), view.uniform()[state])

    def update(self, memory, view, seen):
        payoffs = view.lookahead(jnp.zeros(view.states), seen.state, seen.opponent_action)
        row = jax.nn.relu(memory["q"][seen.state] + payoffs - seen.policy @ payoffs)
        return {"q": memory["q"].at[seen.state].set(row)}
