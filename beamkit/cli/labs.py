"""`beamkit labs`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from beamkit.cli import terminal
from beamkit.text import table


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write. It is made if need be.")],
    solutions: Annotated[
        bool, typer.Option("--solutions", metavar="", help="Write the notebooks with their solutions.")
    ] = False,
    install: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE",
            help="For hosted notebooks: add a first cell in which pip installs beamkit from this source, "
            "such as a wheel's address or git+https://...",
        ),
    ] = None,
) -> None:
    """Write the teaching notebooks and the bundled scenarios. No file is ever overwritten."""
    from beamkit.labs.handout import write_handout

    outcomes = write_handout(folder, solutions=solutions, install=install)
    terminal.show(table([(outcome, str(path)) for path, outcome in outcomes.items()], "<<"))
    if "kept" in outcomes.values():
        terminal.show(
            "\nA kept file differs from the original. For a fresh copy, rename it and run this again."
        )
    terminal.show(f"\nOpen them in the environment that has beamkit: jupyter lab {shlex.quote(str(folder))}")
