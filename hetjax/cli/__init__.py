"""The command line. Commands import what they need, so that `--help` answers at once."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import hetjax
from hetjax.cli import _terminal

__all__ = ["main"]

_app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_Config = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A TOML file, or a shipped config such as 'paper'.")
]
_Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in agent2.theta=0.5."),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hetjax {hetjax.__version__}")
        raise typer.Exit


@_app.callback()
def _hetjax(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate two different agents that learn against each other in a game."""


@_app.command("run")
def _run_command(
    config: _Config,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; results/NAME by default.")
    ] = None,
    overrides: _Overrides = None,
    force: Annotated[
        bool, typer.Option("--force", help="Start afresh, over any other experiment's output.")
    ] = False,
) -> None:
    """Run an experiment, and write result.nc, summary.csv and values.png."""
    from hetjax.cli import _run

    _run.run(config, out, overrides or [], force)


def main() -> None:
    """Run a command. A fault in the input or the disk exits with 2 and no traceback."""
    warnings.showwarning = lambda message, *_, **__: _terminal.warn(str(message))
    try:
        _app(prog_name="hetjax")
    except OSError as error:
        _terminal.fail(f"{error.filename or 'output'}: {error.strerror or error}.")
        sys.exit(2)
    except ValueError as error:
        from hetjax.numerics.checks import InputError

        if not isinstance(error, InputError):
            raise
        _terminal.fail(str(error))
        sys.exit(2)
