"""What the NumPy twin of a rule is, and what it is given."""

from collections.abc import Sequence
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from jax import Array

from hetjax.learners.protocol import Learner
from hetjax.numerics import streams
from hetjax.numerics.arrays import Arrays, Flags, Floats, Integers
from hetjax.numerics.choice import TIE_TOLERANCE
from hetjax.numerics.schedules import Level, level_in_numpy, size_in_numpy
from hetjax.numerics.uniform import Initial, Uniform, table_bits
from hetjax.reference.models import Model

Rule = TypeVar("Rule", bound=Learner)


class Seat:
    """The game as agent `i` sees it. `s` is the state, or the agent's observation of it.

    The trial changes `visits` and `position` in place, after all agents' updates. It puts all
    agents' policies into `mu` before those updates.
    """

    def __init__(
        self,
        model: Model,
        i: int,
        visits: Integers,
        position: Integers,
        mu: list[Floats],
        key: Array,
    ) -> None:
        self.model, self.i, self.visits, self.position, self.key = model, i, visits, position, key
        self.mu = mu
        self.legal, self.grain = model.game.legal[i], model.grain[i]

    @property
    def opponent_legal(self) -> Flags:
        first, second = self.model.game.legal  # with other numbers of agents, the trace has refused
        return first if self.i else second

    @property
    def pairs(self) -> tuple[int, ...]:
        """The shape of a table `[s, a, b]`."""
        return *self.legal.shape, self.opponent_legal.shape[1]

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

    def lookahead(self, v: Floats, s: int, b: Sequence[int]) -> Floats:
        """Return `r + γ Σ p v` for each own action, `[a]`, if the others play `b`."""
        state = int(self.position) if self.model.game.is_hidden else s
        return self.model.lookahead(self.i, v, state, b)

    def worth(self, feedback: str, v: Floats, stage: "Stage") -> Floats:
        """Return `u[a]`, as one kind of feedback shows it."""
        if feedback == "expected":
            return self.model.expected(self.i, v, int(self.position), self.mu)
        if feedback == "action":
            return self.lookahead(v, stage.s, stage.b)
        u = np.zeros(len(stage.mu))
        u[stage.a] = (stage.r + stage.gamma * v[stage.s_next]) / stage.mu[stage.a]
        return u

    def lookahead_of_pairs(self, v: Floats, states: Sequence[int]) -> Floats:
        """Return the same for each legal action of the one opponent, `[len(states), a, b]`."""
        worth = np.zeros((len(states), *self.pairs[1:]))
        for own, s in zip(worth, states, strict=True):
            for b in np.flatnonzero(self.opponent_legal[s]).tolist():
                own[:, b] = self.lookahead(v, s, [b])
        return worth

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
    """State, own policy and action, the others' actions, reward, next state, a draw, discount."""

    s: int
    mu: Floats
    a: int
    b: Sequence[int]
    r: float
    s_next: int
    chance: float
    gamma: float


class Twin(Generic[Rule]):
    """The NumPy twin of a rule. All that it learns is in the arrays of `memory`."""

    by_rule: ClassVar[dict[type, type["Twin"]]] = {}
    #: The JAX rule's names for those arrays of `memory` that have another name there.
    names: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls, of: type[Learner]) -> None:
        super().__init_subclass__()
        cls.by_rule[of] = cls

    def __init__(self, rule: Rule, game: Seat) -> None:
        self.rule, self.game = rule, game
        self.memory: Arrays = {}
        self.tables: Arrays = {}  # the arrays of `memory` that `keep` can name, by those names

    def by_name(self) -> Arrays:
        """Return the memory under the names that it has in the JAX rule."""
        return {self.names.get(key, key): array for key, array in self.memory.items()}

    def take_over(self) -> None:
        """Bring up to date whatever the twin derives from the arrays of `by_name`."""

    def policy(self, s: int) -> Floats:
        raise NotImplementedError

    def update(self, stage: Stage) -> None:
        """By default, learn nothing."""
