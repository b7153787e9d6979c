"""The `beamkit` command.

Each command is the function `command` of the module of its name. It takes its shared flags from `flags`,
writes through `terminal`, and raises `InputError` on bad input. It imports what is slow inside its body,
because every module here is loaded for `--help`.
"""

import gc
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from beamkit import __version__
from beamkit.cli import terminal
from beamkit.errors import BeamkitError, InputError

_COMMANDS = (
    "design",
    "schedule",
    "verify",
    "inspect",
    "compare",
    "sweep",
    "simulate",
    "explore",
    "labs",
    "compile",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, by default the process's own, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # the process is ours, and frequent garbage collection slows numba's compiler
        gc.set_threshold(200_000)
    with terminal.session():
        try:
            _refuse_snr_flag(words)
            typer.main.get_command(_application())(words or ["--help"], "beamkit")
        except SystemExit as ended:
            return int(ended.code or 0)
        except KeyboardInterrupt:
            return terminal.INTERRUPTED
        except BeamkitError as error:
            terminal.tell(f"Error: {error}")
        except MemoryError:
            terminal.tell(
                "Error: The problem does not fit in memory. "
                "Take one item with --index, fewer users with --users, or fewer --workers."
            )
    return terminal.BAD_INPUT


def _refuse_snr_flag(words: list[str]) -> None:
    """The parser would suggest `--sinr-db`."""
    if flags := {word.partition("=")[0] for word in words} & {"--snr", "--snr-db", "--snr_db"}:
        from beamkit.files.scenarios.schema import ONLY_SWEEPS_SET_SNR

        raise InputError(f"There is no flag {min(flags)}. {ONLY_SWEEPS_SET_SNR}")


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["-h", "--help"]},
        epilog="Exit status: 0 a design, 1 a failed check, 2 bad input, 3 no design.",
    )
    application.callback()(_root)
    for name in _COMMANDS:
        application.command(name)(import_module(f"beamkit.cli.{name}").command)
    return application


def _show_version(asked: bool) -> None:
    if asked:
        terminal.show(f"beamkit {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", metavar="", callback=_show_version, is_eager=True, help="Show the version."
        ),
    ] = False,
) -> None:
    """Design checked transmit beamformers for multicast and spectrum sharing, with a proof of quality."""
