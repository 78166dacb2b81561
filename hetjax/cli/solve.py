"""`hetjax solve` and `hetjax games`."""

import inspect
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hetjax import checks, games
from hetjax.cli import terminal
from hetjax.experiment.config.game_section import catalogue_entry
from hetjax.formats import game_files
from hetjax.formats.options import Options, apply_options, unused_options
from hetjax.formats.sheets.reading import Reading
from hetjax.formats.text import to_number
from hetjax.games.game import AnyGame
from hetjax.theory.solve import Solution, solve

_MOST_STATES, _LEAST_SHOWN = 20, 5e-7


def solve_game(game: str, tau: str, tolerance: float, as_json: bool, **options: Any) -> None:
    taus: list[Any] = [to_number(word) for word in tau.split(",")]
    if None in taus or len(taus) > 2:
        raise checks.InputError(f"--tau is {checks.brief(tau)}; give a number, or two as in 0.1,0.")
    reading = _read(game, **options)
    terminal.say(game_files.summary(game, reading), aside=as_json)
    _require_two_agents(reading.game)
    solution = solve(reading.game, (taus[0], taus[-1]), tolerance=tolerance)
    if as_json:
        fields = {
            "values": solution.values.tolist(),
            "strategies": [strategy.tolist() for strategy in solution.strategies],
            "error": solution.error,
            "states": reading.game.labels.states,
            "actions": reading.game.labels.actions,
        }
        if reading.actions_by_state:
            fields["actions_by_state"] = reading.actions_by_state
        print(json.dumps(fields))
    else:
        _show(reading, solution, "Logit" if any(taus) else "Nash")


def list_games() -> None:
    for name in games.__all__:
        build = getattr(games, name)
        options = inspect.signature(build).parameters.values()
        terminal.say(f"{name}({', '.join(f'{x.name}={x.default}' for x in options)})")
        terminal.say(f"    {build.__doc__.splitlines()[0].replace('`', '')}")


def _read(name: str, **options: Any) -> Reading:
    if Path(name).suffix or Path(name).is_file():
        return game_files.read(name, **options)
    game = catalogue_entry("GAME", name)()
    reading, given = Reading(game, description="a game of the catalogue"), Options(**options)
    for doubt in unused_options(reading, given, by_source=()):
        terminal.warn(f"{name}: {doubt}")
    return apply_options(reading, given)


def _require_two_agents(game: AnyGame) -> None:
    if game.agents != 2:
        remedy = "Simulate it with hetjax run"
        if game.shape[0] == 1:
            remedy += ", or solve it in Gambit; hetjax.save_game writes Gambit's .nfg"
        raise checks.InputError(
            f"solve needs a game of two agents, but this game has {game.agents:,}. {remedy}."
        )


def _show(reading: Reading, solution: Solution, kind: str) -> None:
    game = reading.game
    states = game.labels.states or range(game.shape[0])
    likeliest = np.sort(np.argsort(-game.start, kind="stable")[:_MOST_STATES])
    rows = []
    for state in likeliest:
        mixes = [_mix(reading, solution, seat, state) for seat in (0, 1)]
        rows.append([str(states[state]), *mixes, f"{solution.values[state]:.10g}"])
    terminal.say(f"{kind} equilibrium, with an error of at most {solution.error:.1e}:")
    terminal.sheet(["state", "agent 1 plays", "agent 2 plays", "value to agent 1"], rows, 3)
    if len(rows) < len(states):
        terminal.say(f"... and {len(states) - len(rows):,} more states; --json gives all.")


def _mix(reading: Reading, solution: Solution, seat: int, state: int) -> str:
    chances = solution.strategies[seat][state]
    labels, by_state = reading.game.labels.actions, reading.actions_by_state
    names: Sequence[object] = labels[seat] if labels else range(len(chances))
    if by_state and state < len(by_state[seat]):  # the added state "(end)" has no labels
        names = by_state[seat][state]
    played = np.flatnonzero(chances > _LEAST_SHOWN).tolist()
    return ", ".join(f"{names[a]}: {chances[a]:.6g}" for a in played)
