"""The stages of one trial, and the back end that plays them."""

import math
from collections.abc import Iterator, Sequence

import jax
import numpy as np

from hetjax import handover
from hetjax.backend import NOT_FINITE, STOP, Batch, Handed, Played, Sizes, Wanted
from hetjax.games.function import FunctionGame
from hetjax.games.game import AnyGame, Game
from hetjax.learners.joint_q import JointQ
from hetjax.learners.minimax_q import MinimaxQ
from hetjax.learners.protocol import Agents, Offers
from hetjax.numerics import streams
from hetjax.numerics.arrays import Arrays, Floats
from hetjax.numerics.cohorts import ByAgent
from hetjax.numerics.schedules import Power, StepSize
from hetjax.reference.models import Code, FunctionModel, GameFaultError, Model, TableModel, draw
from hetjax.reference.rules import twin_of
from hetjax.reference.twin import Seat, Stage

_TABLES_HELD = 6  # by an agent, about: its memory, its `pi`, and what a record copies


class Trial:
    def __init__(self, model: Model, agents: Agents, key: jax.Array, wanted: Wanted) -> None:
        game: AnyGame = model.game
        self.model, self.game, self.wanted = model, game, wanted
        words = streams.from_key(key, game.draws)
        self.stream, self.further = np.array(words[:4]), np.array(words[4:])
        self.s = np.array(draw(game.start, float(self.uniforms().transition)))
        by_agent = (game.agents,) if game.is_hidden or wanted.has_own_clocks else ()
        self.visits = np.zeros((*by_agent, game.observations), np.int64)
        self.mu: list[Floats] = []
        self.agents = []
        for i, rule in enumerate(agents):
            visits = self.visits[i] if by_agent else self.visits
            seat = Seat(model, i, visits, self.s, self.mu, streams.agent_key(key, i))
            self.agents.append(twin_of(rule)(rule, seat))
        self.pi = [legal / legal.sum(1, keepdims=True) for legal in game.legal]
        self.pi_steps: list[StepSize] = [Power(1)] * game.agents
        if game.agents == 2:
            alphas = [Offers(rule).alpha for rule in agents]
            self.pi_steps = [alphas[1 - i] or alphas[i] or Power(1) for i in (0, 1)]
        self.reward = np.zeros(game.agents)
        self.plays = np.zeros(game.shape if "plays" in wanted.keep else (), np.int64)
        self.regrets = [np.zeros(n) for n in game.shape[1:]] if wanted.keeps("regret") else []
        self.first_stage = np.array(0)  # of agent 1's clock
        self.quiet, self.is_sound, self.game_fault = np.array(0), True, 0

    @property
    def has_stopped(self) -> bool:
        return self.quiet == self.wanted.patience

    def uniforms(self) -> streams.Draws[np.ndarray]:
        words, draws = streams.next_draws((*self.stream, *self.further), self.game.agents)
        self.stream[:], self.further[:] = words[:4], words[4:]
        return draws

    def play(self, stages: int) -> None:
        """Under `until`, check every state after every stage, even for a local rule."""
        before = self.likeliest()
        for _ in range(stages):
            if self.has_stopped or self.game_fault:
                return
            try:
                self.play_stage()
            except GameFaultError as fault:
                self.game_fault = fault.number
            after = self.likeliest()
            self.quiet[...] = self.quiet + 1 if after == before else 0
            before = after

    def play_stage(self) -> None:
        s, u = int(self.s), self.uniforms()
        seen = self.model.seen(s)
        mu = self.mu[:] = [agent.policy(own) for agent, own in zip(self.agents, seen, strict=True)]
        self.is_sound &= not np.isnan(sum(map(np.sum, mu)))
        a = [draw(*own) for own in zip(mu, u.action, strict=True)]
        r, s_next, gamma = self.model.move(s, a, u)
        seen_next = self.model.seen(s_next)
        for i, (agent, own) in enumerate(zip(self.agents, seen, strict=True)):
            b = a[:i] + a[i + 1 :]
            agent.update(Stage(own, mu[i], a[i], b, r[i], seen_next[i], u.chance[i], gamma))
            played = np.arange(len(mu[i])) == a[i]
            self.pi[i][own] += agent.game.size(self.pi_steps[i], own) * (played - self.pi[i][own])
            if self.regrets:
                u_of_b = agent.game.lookahead(np.zeros(self.game.observations), own, b)
                self.regrets[i] += u_of_b - u_of_b[a[i]]
        self.reward += r
        self.visits[(range(len(a)), seen) if self.visits.ndim > 1 else s] += 1
        if "plays" in self.wanted.keep:
            self.plays[s, *a] += 1
        self.s[...] = s_next

    def policies(self) -> list[Floats]:
        return [np.array([x.policy(s) for s in range(self.game.observations)]) for x in self.agents]

    def likeliest(self) -> list[list[int]]:
        return [x.argmax(1).tolist() for x in self.policies()] if self.wanted.patience else []

    def record(self) -> Arrays:
        by_state = {"state": self.game.observations}
        by_action = {**by_state, "action": max(self.game.shape[1:])}
        record = {
            "v": self.by_agent([x.memory.get("v") for x in self.agents], by_state),
            "q": self.by_agent([x.memory.get("q") for x in self.agents], by_action),
            "pi": self.by_agent(self.pi, by_action),
            "visits": self.visits,
            "reward": self.reward,
            "plays": self.plays,
            "position": self.s,
        }
        if "policy" in self.wanted.keep:
            record["policy"] = self.by_agent(self.policies(), by_action)
        if self.regrets:
            each = zip(self.regrets, self.game.legal, self.model.seen(0), strict=True)
            record["regret"] = np.array([own[legal[s]].max() for own, legal, s in each])
        for name, sizes in self.wanted.tables.items():
            record[name] = self.by_agent([x.tables.get(name) for x in self.agents], sizes)
        kept = {name: record[name].copy() for name in self.wanted.keep}
        if self.wanted.patience:
            kept[STOP] = np.array(
                [self.agents[0].game.visits.sum() - self.first_stage, self.has_stopped]
            )
        return kept

    def by_agent(self, tables: Sequence[np.ndarray | None], sizes: Sizes) -> Floats:
        """Return `[agent, ...]`, with NaN for an illegal action and for what an agent lacks."""
        every = np.full((len(tables), *sizes.values()), np.nan)
        for own, table, agent in zip(every, tables, self.agents, strict=True):
            if table is None:
                continue
            own[*map(slice, table.shape)] = table
            for axis, name in enumerate(sizes):
                if name in ("action", "opponent_action"):
                    legal = agent.game.legal if name == "action" else agent.game.opponent_legal
                    np.moveaxis(own, axis, 1)[np.nonzero(~legal)] = np.nan
        return every

    def arrays(self) -> Arrays:
        """Return the live arrays that hold all that the trial needs to go on."""
        arrays = {"stream": self.stream, "s": self.s, "visits": self.visits}
        arrays |= {x: getattr(self, x) for x in ("reward", "plays") if x in self.wanted.keep}
        arrays |= {f"regret{i}": x for i, x in enumerate(self.regrets)}
        if self.further.size:
            arrays["further_stream"] = self.further
        if self.wanted.patience:
            arrays["quiet"] = self.quiet
        if self.wanted.is_continued:
            arrays["first_stage"] = self.first_stage
        for i, agent in enumerate(self.agents):
            arrays |= {f"{name}{i}": x for name, x in {**agent.memory, "pi": self.pi[i]}.items()}
        return arrays

    def by_name(self) -> Arrays:
        """Return the state under `handover`'s names. All but the counts of stages are live."""
        words = [*self.stream, *self.further]
        named = {f"{handover.STREAM}{i}": x for i, x in enumerate(words)}
        named |= {handover.POSITION: self.s}
        if self.wanted.patience:
            named[handover.QUIET] = self.quiet
        for i, agent in enumerate(self.agents):
            own = {f"memory.{name}": x for name, x in agent.by_name().items()}
            visits = agent.game.visits
            own |= {"pi": self.pi[i], "visits": visits, "stages": visits.sum(keepdims=True)}
            named |= {handover.owner(i) + name: x for name, x in own.items()}
        return named

    def take_over(self, handed: Handed) -> None:
        for name, array in self.by_name().items():
            if name in handed and handed[name][1][0]:
                array[...] = handed[name][0][0]
        for agent in self.agents:
            agent.take_over()
        self.first_stage[...] = self.agents[0].game.visits.sum()


class Reference:
    """The reference as a `Backend`, for batches of one run."""

    name, device = "numpy", "cpu"
    batch_size, records_per_chunk = 1, 64

    def __init__(self, games: AnyGame, agents: ByAgent, wanted: Wanted) -> None:
        for agent in agents:
            twin_of(agent)
        self._games, self._wanted = games, wanted
        self._code: Code | None = None
        actions = games.shape[1:]
        has_pairs = any(isinstance(agent, JointQ | MinimaxQ) for agent in agents)
        row = math.prod(actions) if has_pairs else sum(actions)
        self.working_bytes = 8 * _TABLES_HELD * games.observations * row

    def load(
        self, batch: Batch, seed: int, saved: Arrays | None = None, handed: Handed | None = None
    ) -> None:
        which, settings, agents, number = jax.tree.map(lambda x: x[0], batch)
        game = jax.tree.map(lambda x: x[which], self._games)
        key = streams.trial_key(jax.numpy.asarray(streams.seed_words(seed)), number)
        model = self._model_of(game.with_settings(settings))
        self._trial = Trial(model, tuple(agents), key, self._wanted)
        if handed:
            self._trial.take_over(handed)
        if saved:
            for name, array in self._trial.arrays().items():
                array[...] = saved[name][0]

    def advance(self, spans: Sequence[int], is_recorded: bool = True) -> Iterator[Played]:
        records = []
        with np.errstate(all="ignore"):  # what is not finite is reported below
            for span in spans:
                self._trial.play(span)
                records.append(self._trial.record())
        is_finite = all(np.isfinite(x).all() for x in self._trial.arrays().values())
        fault = self._trial.game_fault or (0 if self._trial.is_sound and is_finite else NOT_FINITE)
        kept = {name: np.stack([record[name] for record in records])[None] for name in records[0]}
        yield Played(slice(0, 1), kept, np.array([fault]))

    def snapshot(self) -> Arrays:
        named = self._trial.by_name() if self._wanted.keeps_memory else {}
        return {name: array[None] for name, array in (self._trial.arrays() | named).items()}

    def by_name(self, snapshot: Arrays) -> Arrays:
        return snapshot

    def close(self) -> None:
        """There is nothing to release."""

    def _model_of(self, game: Game | FunctionGame) -> Model:
        if isinstance(game, Game):
            return TableModel(game)
        self._code = self._code or Code(game)
        return FunctionModel(game, self._code)
