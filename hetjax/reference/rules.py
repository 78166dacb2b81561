"""Each rule's equations, in NumPy and in the papers' own letters."""

from collections.abc import Iterable
from typing import ClassVar

import jax
import numpy as np

from hetjax.checks import InputError
from hetjax.handover import leaf_names
from hetjax.learners.actor_critic import ActorCritic
from hetjax.learners.ascent import Ascent
from hetjax.learners.hedge import Hedge
from hetjax.learners.joint_q import JointQ
from hetjax.learners.local_q import LocalQ
from hetjax.learners.minimax_q import MinimaxQ
from hetjax.learners.projected_gradient import ProjectedGradient
from hetjax.learners.protocol import Learner
from hetjax.learners.q_learning import QLearning
from hetjax.learners.regret_matching import RegretMatching
from hetjax.learners.stationary import Stationary
from hetjax.numerics.arrays import Arrays, Floats
from hetjax.numerics.maximin import TOLERANCES
from hetjax.numerics.uniform import Uniform
from hetjax.reference.twin import Seat, Stage, Twin


class StationaryTwin(Twin[Stationary], of=Stationary):
    def policy(self, s: int) -> Floats:
        return np.broadcast_to(self.rule.strategy, self.game.legal.shape)[s]


class LocalQTwin(Twin[LocalQ], of=LocalQ):
    def __init__(self, rule: LocalQ, game: Seat) -> None:
        super().__init__(rule, game)
        self.q = game.first_table("initial_q", rule.initial_q, game.legal.shape)
        self.v = game.first_table("initial_v", rule.initial_v, game.legal.shape[:1])
        self.memory.update(q=self.q, v=self.v)

    def policy(self, s: int) -> Floats:
        return self.game.respond(self.q[s], s, self.rule.tau, self.rule.ties)

    def update(self, stage: Stage) -> None:
        s, mu, a, _, r, s_next, chance, gamma = stage
        rule, q, v = self.rule, self.q, self.v
        alpha, beta = self.game.size(rule.alpha, s), self.game.size(rule.beta, s)
        expected = mu @ q[s]
        if rule.knows_model and chance < rule.theta:
            feedback = getattr(rule, "feedback", "action")  # an actor's critic has no choice
            q[s] += alpha * (self.game.worth(feedback, v, stage) - q[s])
        else:
            q[s, a] += min(1, alpha / mu[a]) * (r + gamma * v[s_next] - q[s, a])
        v[s] += beta * (expected - v[s])


class JointQTwin(Twin[JointQ], of=JointQ):
    names: ClassVar = {"Q": "joint"}

    def __init__(self, rule: JointQ, game: Seat) -> None:
        super().__init__(rule, game)
        self.belief = game.opponent_legal / game.opponent_legal.sum(1, keepdims=True)
        self.Q, self.tries = np.zeros(game.pairs), np.zeros(game.pairs, int)
        if game.i:  # agent 1's axis goes first in memory, as in the game; that decides how @ rounds
            self.Q = self.Q.swapaxes(1, 2).copy().swapaxes(1, 2)
        self.q, self.v = np.zeros(game.legal.shape), np.zeros(len(game.legal))
        if rule.knows_model:
            self.Q += game.lookahead_of_pairs(self.v, range(len(self.v)))
        self.memory.update(q=self.q, v=self.v, belief=self.belief, Q=self.Q, tries=self.tries)
        self.tables.update(belief=self.belief, joint_q=self.Q)
        self.refresh(range(len(self.v)))

    def by_name(self) -> Arrays:
        return super().by_name() | {"stages": np.array([self.tries.sum()])}

    def take_over(self) -> None:
        self.q[:] = [Q @ belief for Q, belief in zip(self.Q, self.belief, strict=True)]

    def refresh(self, states: Iterable[int]) -> None:
        for s in states:
            self.q[s] = self.Q[s] @ self.belief[s]
            self.v[s] = self.response(s) @ self.q[s]

    def response(self, s: int) -> Floats:
        return self.game.respond(self.q[s], s, self.rule.tau, self.rule.ties)

    def policy(self, s: int) -> Floats:
        return self.game.explore(self.response(s), s, self.rule.epsilon or 0.0)

    def update(self, stage: Stage) -> None:
        s, _, a, (b,), r, s_next, _, gamma = stage
        rule, Q, v, belief = self.rule, self.Q, self.v, self.belief
        belief[s] += self.game.size(rule.alpha, s) * ((np.arange(belief.shape[1]) == b) - belief[s])
        if not rule.knows_model:
            beta = self.game.size(rule.beta, s, self.tries[s, a, b])
            Q[s, a, b] += beta * (r + gamma * v[s_next] - Q[s, a, b])
        elif rule.synchronous:
            beta = self.game.size(rule.beta, s, self.tries.sum())
            Q += beta * (self.game.lookahead_of_pairs(v, range(len(v))) - Q)
        else:
            Q[s] += self.game.size(rule.beta, s) * (self.game.lookahead_of_pairs(v, [s])[0] - Q[s])
        self.tries[s, a, b] += 1
        self.refresh(range(len(v)) if rule.synchronous else [s])


class ActorCriticTwin(LocalQTwin, of=ActorCritic):
    """The optimiser is optax's own, called a stage at a time."""

    def __init__(self, rule: ActorCritic, game: Seat) -> None:
        super().__init__(rule, game)  # type: ignore[arg-type]  # it has the critic's fields
        self.logits, self.optimizer = np.zeros(game.legal.shape), rule.transformation()
        with jax.enable_x64(True):
            self.states = jax.tree.map(np.array, jax.vmap(self.optimizer.init)(self.logits))
        self.memory["logits"] = self.tables["logits"] = self.logits
        self.memory |= {f"optimizer{i}_": x for i, x in enumerate(jax.tree.leaves(self.states))}

    def by_name(self) -> Arrays:
        named = {
            "critic": {"q": self.q, "v": self.v},
            "logits": self.logits,
            "optimizer": self.states,
        }
        return dict(zip(leaf_names(named), jax.tree.leaves(named), strict=True))

    def policy(self, s: int) -> Floats:
        return self.game.respond(self.logits[s], s, 1)

    def update(self, stage: Stage) -> None:
        s, mu = stage.s, stage.mu
        log_mu = np.log(np.where(mu > 0, mu, 1))
        slope = self.q[s] - self.game.temperature(self.rule.tau, s) * (log_mu + 1)
        gradient = (np.diag(mu) - np.outer(mu, mu)) @ slope
        with jax.enable_x64(True):
            before = jax.tree.map(lambda x: x[s], self.states)
            change, after = jax.device_get(self.optimizer.update(-gradient, before, self.logits[s]))
        self.logits[s] += change
        for whole, row in zip(*map(jax.tree.leaves, (self.states, after)), strict=True):
            whole[s] = row
        super().update(stage)


class QLearningTwin(Twin[QLearning], of=QLearning):
    def __init__(self, rule: QLearning, game: Seat) -> None:
        super().__init__(rule, game)
        self.q = game.first_table("initial_q", rule.initial_q, game.legal.shape)
        self.tries = np.zeros(game.legal.shape, int)
        self.v = self.q.max(1, where=game.legal, initial=-np.inf)
        self.memory.update(q=self.q, v=self.v, tries=self.tries)
        self.tables.update(tries=self.tries)

    def policy(self, s: int) -> Floats:
        response = self.game.respond(self.q[s], s, self.rule.tau)
        return self.game.explore(response, s, self.rule.epsilon)

    def update(self, stage: Stage) -> None:
        s, a, q = stage.s, stage.a, self.q
        alpha = self.game.size(self.rule.alpha, s, self.tries[s, a])
        q[s, a] += alpha * (stage.r + stage.gamma * self.v[stage.s_next] - q[s, a])
        self.tries[s, a] += 1
        self.v[s] = q[s, self.game.legal[s]].max()


class MinimaxQTwin(Twin[MinimaxQ], of=MinimaxQ):
    names: ClassVar = {"Q": "joint", "x": "strategy"}

    def __init__(self, rule: MinimaxQ, game: Seat) -> None:
        super().__init__(rule, game)
        self.Q = game.first_table("initial_q", rule.initial_q, game.pairs)
        self.v = game.first_table("initial_v", rule.initial_v, game.pairs[:1])
        self.q = self.Q.mean(2, where=game.opponent_legal[:, None])
        self.x = game.legal / game.legal.sum(1, keepdims=True)
        self.tries = np.zeros(game.pairs, int)
        self.memory.update(q=self.q, v=self.v, Q=self.Q, x=self.x, tries=self.tries)
        self.tables.update(joint_q=self.Q)

    def policy(self, s: int) -> Floats:
        return self.game.explore(self.x[s], s, self.rule.epsilon)

    def update(self, stage: Stage) -> None:
        s, _, a, (b,), r, s_next, _, gamma = stage
        game, Q = self.game, self.Q
        alpha = game.size(self.rule.alpha, s, self.tries[s, a, b])
        Q[s, a, b] += alpha * (r + gamma * self.v[s_next] - Q[s, a, b])
        self.tries[s, a, b] += 1
        rows, columns = game.legal[s], game.opponent_legal[s]
        self.x[s, rows], y = _simplex(Q[s][np.ix_(rows, columns)])
        self.q[s] = Q[s][:, columns] @ y
        self.v[s] = self.x[s] @ self.q[s]


def _simplex(payoffs: Floats) -> tuple[Floats, Floats]:
    """Return both players' optimal strategies in a matrix game.

    This is the textbook's full tableau. Bland's rule makes it pick the optimum that JAX's does.
    """
    (m, n), (least_gain, least_entry) = payoffs.shape, TOLERANCES["float64"]
    positive = 1 + (payoffs - payoffs.min()) / (np.ptp(payoffs) or 1)
    T = np.block([[positive, np.eye(m), np.ones((m, 1))], [-np.ones(n), np.zeros(m + 1)]])
    basis = np.arange(n, n + m)
    while (improving := np.flatnonzero(T[-1, :-1] < -least_gain)).size:
        j = improving[0]
        candidates = np.flatnonzero(T[:-1, j] > least_entry)
        ratios = T[candidates, -1] / T[candidates, j]
        i = min(candidates[ratios <= ratios.min() + least_gain], key=basis.__getitem__)
        row = T[i] / T[i, j]
        T -= np.outer(T[:, j], row)
        T[i], basis[i] = row, j
    y = np.zeros(n + m)
    y[basis] = T[:-1, -1]
    x, y = np.maximum(T[-1, n:-1], 0), np.maximum(y[:n], 0)
    return x / x.sum(), y / y.sum()


class RegretMatchingTwin(Twin[RegretMatching], of=RegretMatching):
    names: ClassVar = {"R": "regrets"}

    def __init__(self, rule: RegretMatching, game: Seat) -> None:
        super().__init__(rule, game)
        self.R, self.v = np.zeros(game.legal.shape), np.zeros(len(game.legal))
        self.memory.update(R=self.R, v=self.v)
        self.tables.update(regrets=self.R)

    def policy(self, s: int) -> Floats:
        weights = np.maximum(self.R[s], 0) * self.game.legal[s]
        weights = weights if weights.any() else self.game.legal[s]
        return self.game.explore(weights / weights.sum(), s, self.rule.epsilon)

    def update(self, stage: Stage) -> None:
        s, u = stage.s, self.game.worth(self.rule.feedback, self.v, stage)
        earned = stage.mu @ u if self.rule.feedback == "expected" else u[stage.a]
        self.R[s] += u - earned
        if self.rule.plus:
            self.R[s] = np.maximum(self.R[s], 0)
        self.v[s] += self.game.size(self.rule.beta, s) * (earned - self.v[s])


class HedgeTwin(Twin[Ascent], of=Hedge):
    """`y` is the logarithm of `x`, less any constant."""

    names: ClassVar = {"y": "logits", "u": "last_worth"}

    def __init__(self, rule: Ascent, game: Seat) -> None:
        super().__init__(rule, game)
        if isinstance(rule.initial, str):
            x = -np.log(game.first_table("initial", Uniform(0, 1), game.legal.shape))
        else:
            x = game.first_table("initial", rule.initial, game.legal.shape)  # type: ignore[arg-type]
        self.y = self.first(x * game.legal / (x * game.legal).sum(1, keepdims=True))
        self.u, self.v = np.zeros(game.legal.shape), np.zeros(len(game.legal))
        self.memory.update(y=self.y, u=self.u, v=self.v)

    def first(self, x: Floats) -> Floats:
        self.tables["logits"] = np.log(x, out=np.full(x.shape, -1e30), where=x > 0)
        return self.tables["logits"]

    def policy(self, s: int) -> Floats:
        return self.game.explore(self.game.respond(self.y[s], s, 1), s, self.rule.epsilon)

    def update(self, stage: Stage) -> None:
        s, rule, game = stage.s, self.rule, self.game
        u, legal = game.worth(rule.feedback, self.v, stage), game.legal[s]
        g = (1 + rule.optimism) * u - rule.optimism * self.u[s]
        eta = game.temperature(rule.learning_rate, s)
        self.y[s, legal] = self.settled((self.y[s] + eta * (g - stage.mu @ u))[legal])
        self.u[s] = u
        self.v[s] += game.size(rule.beta, s) * (stage.mu @ u - self.v[s])

    def settled(self, y: Floats) -> Floats:
        return y


class ProjectedGradientTwin(HedgeTwin, of=ProjectedGradient):
    """`y` is `x` itself."""

    names: ClassVar = {"y": "strategy", "u": "last_worth"}

    def first(self, x: Floats) -> Floats:
        return x

    def policy(self, s: int) -> Floats:
        return self.game.explore(self.y[s], s, self.rule.epsilon)

    def settled(self, y: Floats) -> Floats:
        """Michelot's projection: drop the entries that fall to 0, until none does."""
        y, support = y - y.max(), np.ones(len(y), bool)
        while True:
            x = y - (y[support].sum() - 1) / support.sum()
            if not (x[support] <= 0).any():
                return np.where(support, x, 0)
            support &= x > 0


def twin_of(rule: Learner) -> type[Twin]:
    # The exact type counts: a subclass may have changed the rule.
    if type(rule) not in Twin.by_rule:
        raise InputError(f"backend 'numpy' has no {type(rule).__name__}; use backend='jax' for it.")
    return Twin.by_rule[type(rule)]
