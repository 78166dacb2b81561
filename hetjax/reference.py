"""The NumPy reference: one trial at a time, in a plain loop that follows the paper.

It shares only the random streams with the JAX path, so each checks the other.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from hetjax.games._game import Game
from hetjax.learners._local_q import LocalQ
from hetjax.learners._protocol import Agents
from hetjax.learners._stationary import Stationary
from hetjax.numerics import streams
from hetjax.numerics.checks import InputError
from hetjax.numerics.choice import TIE_TOLERANCE
from hetjax.numerics.step_sizes import Power

Floats = NDArray[np.float64]
Arrays = dict[str, NDArray[Any]]


class Seat:
    """The game as one agent sees it: `r[s, a, b]` and `p[s, a, b, k]`, its own action first."""

    def __init__(self, game: Game, seat: int) -> None:
        def own_first(table: Any) -> Any:
            return table.swapaxes(1, 2) if seat and table is not None else table

        self.r = own_first(game.column_rewards if seat else game.rewards)
        self.p, self.successors = own_first(game.probabilities), own_first(game.successors)
        self.gamma, self.grain = game.discount, game.grain[seat]
        self.legal, self.opponent_legal = game.legal[seat], game.legal[1 - seat]

    def lookahead(self, v: Floats, *index: Any) -> Floats:
        later = v if self.successors is None else v[self.successors[index]]
        return self.r[index] + self.gamma * (self.p[index] * later).sum(-1)

    def respond(self, q: Floats, s: int, tau: float, ties: str = "random") -> Floats:
        q = np.where(self.legal[s], q, -np.inf)
        if tau > 0:
            weights = np.exp((q - q.max()) / tau)
        else:
            weights = q.max() - q <= TIE_TOLERANCE["float64"] * max(abs(q.max()), self.grain)
            if ties == "first":
                weights = np.arange(len(q)) == weights.argmax()
        return weights / weights.sum()


class Stage(NamedTuple):
    """State, earlier visits, own policy, both actions, reward, next state and a uniform draw."""

    s: int
    t: int
    mu: Floats
    a: int
    b: int
    r: float
    s_next: int
    chance: float


class Twin:
    """The NumPy twin of a rule. All that it learns is in the arrays of `memory`."""

    def __init__(self, rule: Any, game: Seat) -> None:
        self.rule, self.game = rule, game
        self.memory: Arrays = {}

    def policy(self, s: int) -> Floats:
        raise NotImplementedError

    def update(self, stage: Stage) -> None:
        """Learn nothing, unless a rule says otherwise."""


class StationaryTwin(Twin):
    def policy(self, s: int) -> Floats:
        return np.broadcast_to(self.rule.strategy, self.game.legal.shape)[s]


class LocalQTwin(Twin):
    def __init__(self, rule: Any, game: Seat) -> None:
        super().__init__(rule, game)
        self.q = np.full(game.legal.shape, rule.initial_q, float)
        self.v = np.full(len(game.legal), rule.initial_v, float)
        self.memory.update(q=self.q, v=self.v)

    def policy(self, s: int) -> Floats:
        return self.game.respond(self.q[s], s, self.rule.tau, self.rule.ties)

    def update(self, stage: Stage) -> None:
        s, t, mu, a, b, r, s_next, chance = stage
        rule, q, v = self.rule, self.q, self.v
        alpha, beta = step_size(rule.alpha, t), step_size(rule.beta, t)
        expected = mu @ q[s]
        if rule.knows_model and chance < rule.theta:
            q[s] += alpha * (self.game.lookahead(v, s, slice(None), b) - q[s])
        else:
            q[s, a] += min(1, alpha / mu[a]) * (r + self.game.gamma * v[s_next] - q[s, a])
        v[s] += beta * (expected - v[s])


TWINS: dict[type, type[Twin]] = {LocalQ: LocalQTwin, Stationary: StationaryTwin}


class Trial:
    def __init__(self, game: Game, agents: Agents, stream: NDArray[np.uint32]) -> None:
        self.game, self.stream = game, stream
        self.agents = [TWINS[type(rule)](rule, Seat(game, i)) for i, rule in enumerate(agents)]
        self.pi = [legal / legal.sum(1, keepdims=True) for legal in game.legal]
        alphas = [getattr(rule, "alpha", None) for rule in agents]
        self.pi_steps = [alphas[1 - i] or alphas[i] or Power(1) for i in (0, 1)]
        self.visits = np.zeros(game.shape[0], np.int64)
        self.s = np.array(draw(game.start, self.uniforms()[streams.TRANSITION]))

    def uniforms(self) -> Floats:
        self.stream[:], bits = streams.advance(tuple(self.stream))  # type: ignore[arg-type]
        return streams.uniform(bits, np.float64)

    def play(self) -> None:
        game, s, u = self.game, int(self.s), self.uniforms()
        t = int(self.visits[s])
        mu = [agent.policy(s) for agent in self.agents]
        a = [draw(mu[i], u[streams.ACTION[i]]) for i in (0, 1)]
        s_next = draw(game.probabilities[s, *a], u[streams.TRANSITION])
        if game.successors is not None:
            s_next = game.successors[s, *a, s_next]
        for i, agent in enumerate(self.agents):
            r = agent.game.r[s, a[i], a[1 - i]]
            agent.update(Stage(s, t, mu[i], a[i], a[1 - i], r, s_next, u[streams.CHANCE[i]]))
            played = np.arange(len(mu[i])) == a[i]
            self.pi[i][s] += step_size(self.pi_steps[i], t) * (played - self.pi[i][s])
        self.visits[s] += 1
        self.s[...] = s_next

    def record(self) -> Arrays:
        states, width = self.game.shape[0], max(self.game.shape[1:])
        v, (q, pi) = np.full((2, states), np.nan), np.full((2, 2, states, width), np.nan)
        for i, (agent, legal) in enumerate(zip(self.agents, self.game.legal, strict=True)):
            v[i] = agent.memory.get("v", np.nan)
            q[i, :, : legal.shape[1]] = np.where(legal, agent.memory.get("q", np.nan), np.nan)
            pi[i, :, : legal.shape[1]] = np.where(legal, self.pi[i], np.nan)
        return {"v": v, "q": q, "pi": pi, "visits": self.visits.copy()}

    def arrays(self) -> Arrays:
        """Return the live arrays that hold the trial's whole state."""
        arrays = {"stream": self.stream, "s": self.s, "visits": self.visits}
        for i, agent in enumerate(self.agents):
            arrays |= {f"{name}{i}": x for name, x in {**agent.memory, "pi": self.pi[i]}.items()}
        return arrays


def draw(probabilities: Floats, u: float) -> int:
    sums = probabilities.cumsum()
    return min(int(sums.searchsorted(u * sums[-1], "right")), len(sums) - 1)


def step_size(schedule: Any, t: int) -> float:
    if isinstance(schedule, Power):
        return min(1.0, schedule.scale * (schedule.rate * t + 1) ** -schedule.exponent)
    return _scheduled(schedule, t)


@functools.lru_cache(maxsize=2**16)
def _scheduled(schedule: Any, t: int) -> float:
    with jax.enable_x64(True):
        return float(schedule(t))


class Reference:
    """The reference as a back end: `Engine`'s interface, for batches of one run."""

    batch_size, slots, working_bytes = 1, 64, 0

    def __init__(self, games: Game, agents: Agents, keep: tuple[str, ...]) -> None:
        for agent in agents:
            if type(agent) not in TWINS:
                raise InputError(
                    f"backend 'numpy' has no {type(agent).__name__}; use backend='jax' for it."
                )
        self._games, self._keep = games, keep

    def load(self, runs: Any, seed: int, saved: Mapping[str, NDArray[Any]] | None = None) -> None:
        which, discount, agents, number = jax.tree.map(lambda x: x[0], runs)
        game = jax.tree.map(lambda x: x[which], self._games)
        key = streams.trial_key(streams.seed_words(seed), number)
        stream = np.array(streams.from_key(key))
        self._trial = Trial(game.with_discount(discount), agents, stream)
        for name, array in self._trial.arrays().items() if saved else ():
            array[...] = saved[name][0]  # type: ignore[index]

    def advance(self, spans: Sequence[int]) -> Iterator[tuple[slice, Arrays, NDArray[np.bool_]]]:
        records = []
        with np.errstate(all="ignore"):  # what is not finite is reported below
            for span in spans:
                for _ in range(span):
                    self._trial.play()
                records.append(self._trial.record())
        sound = all(np.isfinite(array).all() for array in self._trial.arrays().values())
        kept = {name: np.stack([record[name] for record in records])[None] for name in self._keep}
        yield slice(0, 1), kept, np.array([sound])

    def snapshot(self) -> Arrays:
        return {name: array[None] for name, array in self._trial.arrays().items()}

    def close(self) -> None:
        """There is nothing to release."""
