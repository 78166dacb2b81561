"""A run: a trial, with what an experiment wants of it. These are the functions that are traced."""

import dataclasses
from typing import NamedTuple

from jax import Array

from hetjax import trial
from hetjax.backend import STOP, Wanted
from hetjax.engine import records, watch
from hetjax.games.game import Game
from hetjax.learners.protocol import Agents
from hetjax.trial import State


class Run(NamedTuple):
    wanted: Wanted
    counts_stages: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        """Of what `observe` gives."""
        return self.wanted.keep + (STOP,) * bool(self.wanted.patience)

    def start(self, game: Game, agents: Agents, key: Array) -> State:
        state = records.with_tallies(game, trial.init(game, agents, key), self.wanted.keep)
        if self.wanted.patience:
            return watch.begin(game, agents, state)
        return state if self.counts_stages else dataclasses.replace(state, stages=None)

    def step(self, game: Game, agents: Agents, state: State) -> State:
        after = records.tally(game, *trial.step(game, agents, state))
        patience = self.wanted.patience
        return watch.follow(game, agents, state, after, patience) if patience else after

    def observe(self, game: Game, agents: Agents, state: State) -> list[Array]:
        """Return the variables of `names`, and then whether the run is sound."""
        seen = list(records.observe(game, agents, state, self.wanted).values())
        if self.wanted.patience:
            seen.append(watch.progress(state, self.wanted.patience))
        return [*seen, records.is_sound(game, agents, state)]
