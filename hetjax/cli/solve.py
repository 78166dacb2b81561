"""`hetjax solve` and `hetjax games`."""

import inspect
import json
from pathlib import Path
from typing import Any

import numpy as np

from hetjax import checks, games
from hetjax.cli import terminal
from hetjax.experiment.config.game_table import catalogue_entry
from hetjax.formats.game_files import load_game
from hetjax.formats.text import to_number
from hetjax.games.game import Game
from hetjax.theory.solve import Solution, solve

_MOST_STATES, _LEAST_SHOWN = 20, 5e-7


def solve_game(name: str, tau: str, as_json: bool, **reading: Any) -> None:
    taus: list[Any] = [to_number(word) for word in tau.split(",")]
    if None in taus or len(taus) > 2:
        raise checks.InputError(f"--tau is {checks.brief(tau)}; give a number, or two as in 0.1,0.")
    game = _game(name, **reading)
    solution = solve(game, (taus[0], taus[-1]))
    if as_json:
        strategies = [strategy.tolist() for strategy in solution.strategies]
        fields = {
            "values": solution.values.tolist(),
            "strategies": strategies,
            "error": solution.error,
        }
        print(json.dumps(fields | {"states": game.labels.states, "actions": game.labels.actions}))
    else:
        _show(game, solution, "Logit" if any(taus) else "Nash")


def list_games() -> None:
    for name in games.__all__:
        build = getattr(games, name)
        options = inspect.signature(build).parameters.values()
        terminal.say(f"{name}({', '.join(f'{x.name}={x.default}' for x in options)})")
        terminal.say(f"    {build.__doc__.splitlines()[0].replace('`', '')}")


def _game(name: str, discount: float | None, **reading: Any) -> Game:
    if Path(name).suffix or Path(name).is_file():
        return load_game(name, discount, **reading)
    game = catalogue_entry("GAME", name)()
    return game if discount is None else game.with_discount(discount)


def _show(game: Game, solution: Solution, kind: str) -> None:
    states = game.labels.states or range(game.shape[0])
    likeliest = np.sort(np.argsort(-game.start, kind="stable")[:_MOST_STATES])
    rows = [
        [
            str(states[s]),
            *(_mix(game, solution, seat, s) for seat in (0, 1)),
            f"{solution.values[s]:.10g}",
        ]
        for s in likeliest
    ]
    terminal.say(f"{kind} equilibrium, with an error of at most {solution.error:.1e}:")
    terminal.table(["state", "agent 1 plays", "agent 2 plays", "value to agent 1"], rows, 3)
    if len(rows) < len(states):
        terminal.say(f"... and {len(states) - len(rows):,} more states; --json gives all.")


def _mix(game: Game, solution: Solution, seat: int, state: int) -> str:
    chances = solution.strategies[seat][state]
    names = game.labels.actions[seat] if game.labels.actions else range(len(chances))
    return ", ".join(
        f"{names[a]}: {chances[a]:.6g}" for a in np.flatnonzero(chances > _LEAST_SHOWN)
    )
