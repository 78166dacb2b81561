"""A run's `start`, `step` and `observe`, traced from the rules as they are now.

Each becomes a program of one run, over a flat list of arrays. Both paths compile these traces and
nothing else.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr
from jax.typing import ArrayLike

from hetjax import handover, trial
from hetjax.backend import STOP, Batch, Wanted
from hetjax.compiler.tracing import jaxpr_of
from hetjax.engine import digests, records, reusing, watch
from hetjax.games.game import AnyGame
from hetjax.learners.protocol import Offers
from hetjax.learners.seated import for_each_agent
from hetjax.learners.view import UncountedStagesError
from hetjax.numerics import streams
from hetjax.numerics.cohorts import ByAgent, Cohorts, for_each_cohort, unzip
from hetjax.numerics.editions import edition
from hetjax.numerics.shortcuts import as_index, for_kernel
from hetjax.trial import State


class Run(NamedTuple):
    """The functions to trace: a trial's, with the tallies and the watch that `wanted` needs."""

    wanted: Wanted
    counts_stages: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.wanted.keep, STOP) if self.wanted.patience else self.wanted.keep

    def start(self, game: AnyGame, agents: ByAgent, key: Array) -> State:
        state = records.with_tallies(game, agents, trial.init(game, agents, key), self.wanted)
        if self.wanted.has_own_clocks:
            clocks = for_each_agent(lambda me: (me.visits, me.stages), game, agents, state)
            visits, stages = unzip(clocks)
            state = dataclasses.replace(state, visits=visits, stages=stages)
        if self.wanted.patience:
            return watch.begin(game, agents, state)
        return state if self.counts_stages else dataclasses.replace(state, stages=None)

    def take_over(
        self, game: AnyGame, agents: ByAgent, state: State, overlay: Sequence[ArrayLike]
    ) -> State:
        """Put what is handed over into a first state. See `handover.overlay`."""
        layout = Layout()
        fresh, merged = layout.learn(state), []
        for old, new, is_taken in zip(fresh, overlay, overlay[len(fresh) :], strict=False):
            merged.append(jnp.where(jnp.expand_dims(is_taken, range(1, old.ndim)), new, old))
        state = layout.build(tuple(merged))
        return watch.begin_again(game, agents, state) if self.wanted.patience else state

    def step(self, game: AnyGame, agents: ByAgent, state: State) -> State:
        game, agents = trial.traceable(game, agents)
        after = records.tally(game, agents, *trial.play_stage(game, agents, state))
        return watch.follow(game, agents, state, after) if self.wanted.patience else after

    def has_stopped(self, state: State) -> Array:
        """Tell whether a run must stay as it is, and play no further step."""
        patience = self.wanted.patience
        return watch.has_stopped(state, patience) if patience else jnp.array(False)

    def observe(self, game: AnyGame, agents: ByAgent, state: State) -> list[Array]:
        """Return the variables of `names`, and then the run's fault."""
        seen = records.observe(game, agents, state, self.wanted)
        if self.wanted.patience:
            seen.append(watch.progress(state, self.wanted.patience))
        return [*seen, records.fault(game, agents, state)]


@dataclasses.dataclass(frozen=True, eq=False)
class Traces:
    """Each trace takes the leaves of the stacked games, and then those of one run of a `Batch`.

    Traces are equal if their contents are, so they are the key to whatever is compiled from them.

    Attributes:
        start: Also takes the seed's two words, and any `handover.overlay`. It gives the
            state's leaves.
        step: Also takes the state's leaves, and gives the next ones. Last, it tells whether the run
            had stopped already, in which case a path must keep the old leaves.
        observe: Also takes the state's leaves, and gives the kept variables and the fault.
        shared: How many leaves the games have.
        names: The path of each leaf in `State`.
        keep: The names of what `observe` gives.
        is_wide: Whether floats have 64 bits.
        needs_whole_state: Whether the state will be stored, or compared with a replay. If not, a
            path need not update the leaves that no record depends on.
        for_xla: Makes these traces again in the form that suits XLA. None if they have that form.
    """

    start: ClosedJaxpr
    step: ClosedJaxpr
    observe: ClosedJaxpr
    shared: int
    names: list[str]
    keep: tuple[str, ...]
    is_wide: bool
    needs_whole_state: bool = False
    for_xla: Callable[[], "Traces"] | None = None

    @functools.cached_property
    def digest(self) -> digests.Digest:
        return digests.digest(self.start, self.step, self.observe)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Traces) or self.needs_whole_state != other.needs_whole_state:
            return False
        return self is other or (self.digest == other.digest and self.digest.is_complete)


def trace(
    games: AnyGame,
    batch: Batch,
    wanted: Wanted,
    dtype: str,
    is_replayed: bool = False,
) -> Traces:
    """Trace one run of a batch. Nothing is compiled."""
    agents, is_whole = batch.agents, is_replayed or wanted.keeps_memory
    rules = agents.stacks if isinstance(agents, Cohorts) else agents
    has_users_rule = any(map(_has_users_code, rules))
    has_users_code = has_users_rule or any(games.users_code())
    with jax.enable_x64(dtype == "float64"):
        blanks = (
            jax.tree.map(lambda x: _blank(x, x.shape), games),
            jax.tree.map(lambda x: _blank(x, x.shape[1:]), batch),
        )
    counts_stages = games.is_hidden or wanted.keeps_memory or wanted.is_continued
    has_two_forms = isinstance(agents, Cohorts) or any(Offers(x).quick_draw for x in rules)

    def traced(is_for_kernel: bool) -> Traces:
        with (
            jax.enable_x64(dtype == "float64"),
            jax.default_matmul_precision("highest"),  # a GPU would multiply float32 with ten bits
            edition(is_new=has_users_code),
            for_kernel(is_for_kernel),
        ):
            try:  # without a count of the stages, the shared visits still add up to it
                return _trace(blanks, Run(wanted, counts_stages), has_users_rule)
            except UncountedStagesError:
                return _trace(blanks, Run(wanted), has_users_rule)

    def for_both_paths() -> Traces:
        for_xla = functools.cache(lambda: traced(False)) if has_two_forms else None
        return dataclasses.replace(traced(True), needs_whole_state=is_whole, for_xla=for_xla)

    if has_users_code:
        return for_both_paths()
    return reusing.traced_once(blanks, (repr(wanted), dtype, is_whole), for_both_paths)


def _trace(blanks: tuple[AnyGame, Batch], work: Run, is_checked: bool) -> Traces:
    given, structure = jax.tree.flatten(blanks)
    layout = Layout()

    def traced(function: Callable[..., list[Array]], *rest: object) -> ClosedJaxpr:
        def flat(*leaves: Array) -> list[Array]:
            games, run = jax.tree.unflatten(structure, leaves[: len(given)])
            game = game_of(games, run)
            if is_checked:
                run = run._replace(agents=checked(game, run.agents))
            return function(game, run, *leaves[len(given) :])

        return jaxpr_of(flat, *given, *rest)

    def start(game: AnyGame, run: Batch, seed: Array, *overlay: Array) -> list[Array]:
        state = work.start(game, run.agents, streams.trial_key(seed, run.trial))
        return layout.learn(work.take_over(game, run.agents, state, overlay) if overlay else state)

    def step(game: AnyGame, run: Batch, *leaves: Array) -> list[Array]:
        state = layout.build(leaves)
        state = dataclasses.replace(state, position=as_index(state.position, game.shape[0]))
        return [*layout.leaves(work.step(game, run.agents, state)), work.has_stopped(state)]

    def observe(game: AnyGame, run: Batch, *leaves: Array) -> list[Array]:
        return work.observe(game, run.agents, layout.build(leaves))

    first = traced(start, streams.seed_words(0))
    state = [_blank(leaf, leaf.shape) for leaf in first.out_avals]  # type: ignore[attr-defined]
    if work.wanted.is_continued:
        flags = [jax.ShapeDtypeStruct(leaf.shape[:1], bool) for leaf in state]
        first = traced(start, streams.seed_words(0), *state, *flags)
    return Traces(
        first,
        traced(step, *state),
        traced(observe, *state),
        shared=len(jax.tree.leaves(blanks[0])),
        names=layout.names,
        keep=work.names,
        is_wide=jax.enable_x64.value,
    )


class Layout:
    """Turns a state into plain arrays and back. A typed key travels as its words."""

    def learn(self, state: State) -> list[Array]:
        leaves, self._structure = jax.tree.flatten(state)
        self.names = handover.leaf_names(state)
        self._kinds = [jax.random.key_impl(x) if streams.is_key(x) else None for x in leaves]
        return self.leaves(state)

    def leaves(self, state: State) -> list[Array]:
        return [jax.random.key_data(x) if streams.is_key(x) else x for x in jax.tree.leaves(state)]

    def build(self, leaves: tuple[Array, ...]) -> State:
        pairs = zip(leaves, self._kinds, strict=True)
        typed = [x if kind is None else jax.random.wrap_key_data(x, impl=kind) for x, kind in pairs]
        return jax.tree.unflatten(self._structure, typed)


def _has_users_code(node: object) -> bool:
    if dataclasses.is_dataclass(node) and type(node).__module__.startswith("hetjax."):
        return any(_has_users_code(getattr(node, x.name)) for x in dataclasses.fields(node))
    return not isinstance(node, np.ndarray | str | None)


def game_of(games: AnyGame, run: Batch) -> AnyGame:
    # A lone game is shared by all runs; `vmap` would copy it for each if the number were traced.
    which = 0 if len(games.start) == 1 else run.game
    game = jax.tree.map(lambda x: jax.lax.dynamic_index_in_dim(x, which, keepdims=False), games)
    return game.with_settings(run.settings)


def checked(game: AnyGame, agents: ByAgent) -> ByAgent:
    from hetjax.engine.boundary import Checked  # chex takes a while to import

    def wrapped(seat: int, rule: Any) -> Checked:
        return Checked(rule, seat, (game.observations, game.shape[1 + seat]))

    return for_each_cohort(wrapped, agents)


def _blank(like: Any, shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(like.dtype))
