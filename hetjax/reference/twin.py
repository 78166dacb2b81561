"""What the NumPy twin of a rule is, and what it is given."""

from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from jax import Array

from hetjax.games.game import Game
from hetjax.learners.protocol import Learner
from hetjax.numerics import streams
from hetjax.numerics.arrays import Arrays, Floats, Integers
from hetjax.numerics.choice import TIE_TOLERANCE
from hetjax.numerics.schedules import Level, level_in_numpy, size_in_numpy
from hetjax.numerics.uniform import Initial, Uniform, table_bits

Rule = TypeVar("Rule", bound=Learner)


class Seat:
    """The game as one agent sees it: `r[s, a, b]` and `p[s, a, b, k]`, its own action first."""

    def __init__(self, game: Game, seat: int, visits: Integers, key: Array) -> None:
        def own_first(table: np.ndarray) -> np.ndarray:
            return table.swapaxes(1, 2) if seat else table

        self.r = own_first(game.column_rewards if seat else game.rewards)
        self.p = own_first(game.probabilities)
        self.successors = None if game.successors is None else own_first(game.successors)
        self.gamma, self.grain = game.discount, game.grain[seat]
        self.legal, self.opponent_legal = game.legal[seat], game.legal[1 - seat]
        self.visits, self.key = visits, key  # the trial adds to the visits after both updates

    def count(self, setting: Level, s: int, own: int | None = None) -> int:
        """Return the count of a schedule's clock. Without a clock: `own`, or else the visits."""
        clock = getattr(setting, "clock", None)
        if clock == "stage":
            return int(self.visits.sum())
        return int(self.visits[s] if clock or own is None else own)

    def size(self, setting: Level, s: int, own: int | None = None) -> float:
        return size_in_numpy(setting, self.count(setting, s, own))

    def temperature(self, tau: Level, s: int) -> float:
        return float(level_in_numpy(tau, self.count(tau, s)))

    def first_table(self, name: str, initial: Initial, shape: tuple[int, ...]) -> Floats:
        if not isinstance(initial, Uniform):
            return np.full(shape, initial, float)
        u = streams.uniform(np.asarray(table_bits(self.key, f"{name} 1", shape)), np.float64)
        return initial.low + (initial.high - initial.low) * u

    def explore(self, mu: Floats, s: int, epsilon: Level) -> Floats:
        chance = self.size(epsilon, s)
        return chance * self.legal[s] / self.legal[s].sum() + (1 - chance) * mu

    def lookahead(self, v: Floats, *index: int | slice) -> Floats:
        later = v if self.successors is None else v[self.successors[index]]
        return self.r[index] + self.gamma * (self.p[index] * later).sum(-1)

    def respond(self, q: Floats, s: int, tau: Level, ties: str = "random") -> Floats:
        q, tau = np.where(self.legal[s], q, -np.inf), self.temperature(tau, s)
        if tau != 0:
            weights = np.exp((q - q.max()) / tau)
        else:
            weights = q.max() - q <= TIE_TOLERANCE["float64"] * max(abs(q.max()), self.grain)
            if ties == "first":
                weights = np.arange(len(q)) == weights.argmax()
        return weights / weights.sum()


class Stage(NamedTuple):
    """State, own policy, both actions, reward, next state and a uniform draw."""

    s: int
    mu: Floats
    a: int
    b: int
    r: float
    s_next: int
    chance: float


class Twin(Generic[Rule]):
    """The NumPy twin of a rule. All that it learns is in the arrays of `memory`."""

    by_rule: ClassVar[dict[type, type["Twin"]]] = {}

    def __init_subclass__(cls, of: type[Learner]) -> None:
        super().__init_subclass__()
        cls.by_rule[of] = cls

    def __init__(self, rule: Rule, game: Seat) -> None:
        self.rule, self.game = rule, game
        self.memory: Arrays = {}
        self.tables: Arrays = {}  # the arrays of `memory` that `keep` can name, by those names

    def policy(self, s: int) -> Floats:
        raise NotImplementedError

    def update(self, stage: Stage) -> None:
        """By default, learn nothing."""
