"""The stages of one trial, and the back end that plays them."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np

from hetjax.backend import Batch, Played
from hetjax.games.game import Game
from hetjax.learners.protocol import Agents, Offers
from hetjax.numerics import streams
from hetjax.numerics.arrays import Arrays, Floats
from hetjax.numerics.schedules import Power, size_in_numpy
from hetjax.reference.rules import twin_of
from hetjax.reference.twin import Seat, Stage


class Trial:
    def __init__(self, game: Game, agents: Agents, stream: np.ndarray) -> None:
        self.game, self.stream = game, stream
        self.agents = [twin_of(rule)(rule, Seat(game, i)) for i, rule in enumerate(agents)]
        self.pi = [legal / legal.sum(1, keepdims=True) for legal in game.legal]
        alphas = [Offers(rule).alpha for rule in agents]
        self.pi_steps = [alphas[1 - i] or alphas[i] or Power(1) for i in (0, 1)]
        self.visits = np.zeros(game.shape[0], np.int64)
        self.s = np.array(draw(game.start, self.uniforms()[streams.TRANSITION]))

    def uniforms(self) -> Floats:
        s0, s1, s2, s3 = self.stream
        self.stream[:], bits = streams.advance((s0, s1, s2, s3))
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
            self.pi[i][s] += size_in_numpy(self.pi_steps[i], t) * (played - self.pi[i][s])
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


class Reference:
    """The reference as a `Backend`, for batches of one run."""

    name, device = "numpy", "cpu"
    batch_size, records_per_chunk, working_bytes = 1, 64, 0

    def __init__(self, games: Game, agents: Agents, keep: tuple[str, ...]) -> None:
        for agent in agents:
            twin_of(agent)
        self._games, self._keep = games, keep

    def load(self, batch: Batch, seed: int, saved: Arrays | None = None) -> None:
        which, discount, agents, number = jax.tree.map(lambda x: x[0], batch)
        game = jax.tree.map(lambda x: x[which], self._games)
        key = streams.trial_key(jax.numpy.asarray(streams.seed_words(seed)), number)
        stream = np.array(streams.from_key(key))
        self._trial = Trial(game.with_discount(discount), agents, stream)
        if saved:
            for name, array in self._trial.arrays().items():
                array[...] = saved[name][0]

    def advance(self, spans: Sequence[int]) -> Iterator[Played]:
        records = []
        with np.errstate(all="ignore"):  # what is not finite is reported below
            for span in spans:
                for _ in range(span):
                    self._trial.play()
                records.append(self._trial.record())
        sound = all(np.isfinite(array).all() for array in self._trial.arrays().values())
        kept = {name: np.stack([record[name] for record in records])[None] for name in self._keep}
        yield Played(slice(0, 1), kept, np.array([sound]))

    def snapshot(self) -> Arrays:
        return {name: array[None] for name, array in self._trial.arrays().items()}

    def close(self) -> None:
        """There is nothing to release."""
