"""Every learner against every other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from hetjax import checks
from hetjax.analysis import judged
from hetjax.checks import InputError, brief
from hetjax.games.game import Game, check_game
from hetjax.learners.protocol import Learner, check_agents
from hetjax.run.simulate import simulate
from hetjax.theory.evaluation import evaluate
from hetjax.theory.exploitability import exploitability


def tournament(
    game: Game,
    learners: Mapping[str, Learner] | Sequence[Learner],
    stages: int,
    trials: int = 30,
    seed: int = 0,
    *,
    progress: bool | None = None,
    strategies: str = "pi",
) -> xr.Dataset:
    """Play each learner against each, itself included, in both seats. `plot.tournament` draws it.

    Args:
        game: The game.
        learners: The learners by name, or a list of them.
        stages, trials, seed, progress: As in `simulate`.
        strategies: What is judged at the end: the averages "pi", the current "policy", or the
            frequencies of "plays".

    Returns:
        `payoff` `[row, column, trial, agent]`, the exact discounted value from the start of the
        two strategies at the end; and their `exploitability`, `[row, column, trial]`.
    """
    named, game = _named(learners), check_game(game)
    checks.one_of("strategies", strategies, judged.NAMES)
    payoffs, gains = [], []
    for agents in ((row, column) for row in named.values() for column in named.values()):
        result = simulate(
            game, agents, stages, trials, seed, record=1, keep=strategies, progress=progress
        )
        pi = np.nan_to_num(judged.as_pi(result, strategies)["pi"].values[:, 0])
        x, y = (pi[:, i, :, : game.shape[i + 1]] for i in (0, 1))
        payoffs.append(evaluate(game, (x, y)).values @ game.start)
        gains.append(exploitability(game, (x, y)) @ game.start)
    names, table = np.array(list(named), object), (len(named), len(named), -1)
    return xr.Dataset(
        {
            "payoff": (("row", "column", "trial", "agent"), np.reshape(payoffs, (*table, 2))),
            "exploitability": (("row", "column", "trial"), np.reshape(gains, table)),
        },
        {"row": names, "column": names, "trial": result["trial"].values, "agent": [1, 2]},
        {name: result.attrs[name] for name in ("stages", "trials", "seed", "versions")},
    )


def _named(learners: Mapping[str, Learner] | Sequence[Learner]) -> dict[str, Learner]:
    if not isinstance(learners, Mapping | list | tuple) or not learners:
        raise InputError(f"learners is {brief(learners)}; give a list or a dict of learners.")
    if not isinstance(learners, Mapping):
        kinds = [type(learner).__name__ for learner in learners]
        names = [
            f"{x} {kinds[: i + 1].count(x)}" if kinds.count(x) > 1 else x
            for i, x in enumerate(kinds)
        ]
        learners = dict(zip(names, learners, strict=True))
    return {str(name): check_agents((learner, learner))[0] for name, learner in learners.items()}
