"""The stages of one trial, and the back end that plays them."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np

from hetjax.backend import NOT_FINITE, STOP, Batch, Played, Sizes, Wanted
from hetjax.games.game import Game
from hetjax.learners.protocol import Agents, Offers
from hetjax.numerics import streams
from hetjax.numerics.arrays import Arrays, Floats
from hetjax.numerics.schedules import Power
from hetjax.reference.rules import twin_of
from hetjax.reference.twin import Seat, Stage


class Trial:
    def __init__(self, game: Game, agents: Agents, key: jax.Array, wanted: Wanted) -> None:
        self.game, self.wanted, self.stream = game, wanted, np.array(streams.from_key(key))
        self.visits = np.zeros(game.shape[0], np.int64)
        seats = [Seat(game, i, self.visits, streams.agent_key(key, i)) for i in (0, 1)]
        self.agents = [twin_of(rule)(rule, seat) for rule, seat in zip(agents, seats, strict=True)]
        self.pi = [legal / legal.sum(1, keepdims=True) for legal in game.legal]
        alphas = [Offers(rule).alpha for rule in agents]
        self.pi_steps = [alphas[1 - i] or alphas[i] or Power(1) for i in (0, 1)]
        self.s = np.array(draw(game.start, float(self.uniforms().transition)))
        self.reward, self.plays = np.zeros(2), np.zeros(game.shape, np.int64)
        self.quiet, self.is_sound = np.array(0), True

    @property
    def has_stopped(self) -> bool:
        return self.quiet == self.wanted.patience

    def uniforms(self) -> streams.Draws[np.ndarray]:
        s0, s1, s2, s3 = self.stream
        self.stream[:], draws = streams.next_draws((s0, s1, s2, s3), self.game.agents)
        return draws

    def play(self, stages: int) -> None:
        """Under `until`, check every state after every stage, even for a local rule."""
        before = self.likeliest()
        for _ in range(stages):
            if self.has_stopped:
                return
            self.play_stage()
            after = self.likeliest()
            self.quiet[...] = self.quiet + 1 if after == before else 0
            before = after

    def play_stage(self) -> None:
        game, s, u = self.game, int(self.s), self.uniforms()
        mu = [agent.policy(s) for agent in self.agents]
        self.is_sound &= not np.isnan(mu[0].sum() + mu[1].sum())
        a = [draw(mu[i], u.action[i]) for i in (0, 1)]
        k = draw(game.probabilities[s, *a], float(u.transition))
        s_next = k if game.successors is None else game.successors[s, *a, k]
        for i, agent in enumerate(self.agents):
            r = agent.game.r[s, a[i], a[1 - i]]
            r = r if game.outcome_rewards is None else game.outcome_rewards[i][s, *a, k]
            agent.update(Stage(s, mu[i], a[i], a[1 - i], r, s_next, u.chance[i]))
            played = np.arange(len(mu[i])) == a[i]
            self.pi[i][s] += agent.game.size(self.pi_steps[i], s) * (played - self.pi[i][s])
            self.reward[i] += r
        self.visits[s] += 1
        self.plays[s, *a] += 1
        self.s[...] = s_next

    def policies(self) -> list[Floats]:
        return [np.array([x.policy(s) for s in range(len(self.visits))]) for x in self.agents]

    def likeliest(self) -> list[list[int]]:
        return [x.argmax(1).tolist() for x in self.policies()] if self.wanted.patience else []

    def record(self) -> Arrays:
        by_state = {"state": self.game.shape[0]}
        by_action = {**by_state, "action": max(self.game.shape[1:])}
        record = {
            "v": self.of_both([x.memory.get("v") for x in self.agents], by_state),
            "q": self.of_both([x.memory.get("q") for x in self.agents], by_action),
            "pi": self.of_both(self.pi, by_action),
            "visits": self.visits,
            "reward": self.reward,
            "plays": self.plays,
            "position": self.s,
        }
        if "policy" in self.wanted.keep:
            record["policy"] = self.of_both(self.policies(), by_action)
        for name, sizes in self.wanted.tables.items():
            record[name] = self.of_both([x.tables.get(name) for x in self.agents], sizes)
        kept = {name: record[name].copy() for name in self.wanted.keep}
        if self.wanted.patience:
            kept[STOP] = np.array([self.visits.sum(), self.has_stopped])
        return kept

    def of_both(self, tables: Sequence[np.ndarray | None], sizes: Sizes) -> Floats:
        """Return `[agent, ...]`, with NaN for an illegal action and for what an agent lacks."""
        both = np.full((2, *sizes.values()), np.nan)
        for own, table, agent in zip(both, tables, self.agents, strict=True):
            if table is not None:
                own[*map(slice, table.shape)] = table
            masks = {"action": agent.game.legal, "opponent_action": agent.game.opponent_legal}
            for axis, name in enumerate(sizes):
                if name in masks:
                    np.moveaxis(own, axis, 1)[np.nonzero(~masks[name])] = np.nan
        return both

    def arrays(self) -> Arrays:
        """Return the live arrays that hold all that the trial needs to go on."""
        arrays = {"stream": self.stream, "s": self.s, "visits": self.visits}
        arrays |= {x: getattr(self, x) for x in ("reward", "plays") if x in self.wanted.keep}
        if self.wanted.patience:
            arrays["quiet"] = self.quiet
        for i, agent in enumerate(self.agents):
            arrays |= {f"{name}{i}": x for name, x in {**agent.memory, "pi": self.pi[i]}.items()}
        return arrays


def draw(probabilities: Floats, u: float) -> int:
    sums = probabilities.cumsum()
    return min(int(sums.searchsorted(u * sums[-1], "right")), len(sums) - 1)


class Reference:
    """The reference as a `Backend`, for batches of one run."""

    name, device = "numpy", "cpu"
    batch_size, records_per_chunk, working_bytes = 1, 64, 0

    def __init__(self, games: Game, agents: Agents, wanted: Wanted) -> None:
        for agent in agents:
            twin_of(agent)
        self._games, self._wanted = games, wanted

    def load(self, batch: Batch, seed: int, saved: Arrays | None = None) -> None:
        which, settings, agents, number = jax.tree.map(lambda x: x[0], batch)
        game = jax.tree.map(lambda x: x[which], self._games)
        key = streams.trial_key(jax.numpy.asarray(streams.seed_words(seed)), number)
        self._trial = Trial(game.with_settings(settings), agents, key, self._wanted)
        if saved:
            for name, array in self._trial.arrays().items():
                array[...] = saved[name][0]

    def advance(self, spans: Sequence[int]) -> Iterator[Played]:
        records = []
        with np.errstate(all="ignore"):  # what is not finite is reported below
            for span in spans:
                self._trial.play(span)
                records.append(self._trial.record())
        is_finite = all(np.isfinite(x).all() for x in self._trial.arrays().values())
        fault = 0 if self._trial.is_sound and is_finite else NOT_FINITE
        kept = {name: np.stack([record[name] for record in records])[None] for name in records[0]}
        yield Played(slice(0, 1), kept, np.array([fault]))

    def snapshot(self) -> Arrays:
        return {name: array[None] for name, array in self._trial.arrays().items()}

    def close(self) -> None:
        """There is nothing to release."""
