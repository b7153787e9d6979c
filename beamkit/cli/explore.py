"""`beamkit explore`."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamkit.cli import terminal
from beamkit.errors import BeamkitError, InputError

if TYPE_CHECKING:
    from beamkit.explorer.presets import Preset


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A scenario file with an array and directions.")
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, show_default=False, help="By default, a free port.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", metavar="", help="Only print the address.")
    ] = False,
) -> None:
    """Open a page on which you drag users and the beams follow."""
    if missing := [name for name in ("bokeh", "tomli_w") if find_spec(name) is None]:
        raise BeamkitError(
            f'The explorer needs {missing[0]}. In a checkout of beamkit, run: pip install ".[explore]"'
        )
    import threading
    import webbrowser

    from beamkit.beamforming.choices import BLOCK_DIAGONALISATION, METHODS
    from beamkit.beamforming.goals import GOALS
    from beamkit.explorer.presets import PRESETS
    from beamkit.explorer.server import serve

    def ready(address: str) -> None:
        terminal.show(f"The explorer is at {address} (Ctrl-C ends it)")
        if not no_browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    presets = PRESETS if file is None else {file.name: _opened(file), **PRESETS}
    methods = [name for name in METHODS if name != BLOCK_DIAGONALISATION]  # a scene has no streams
    with suppress(KeyboardInterrupt):
        serve(presets, list(GOALS), methods, port, ready)


def _opened(file: Path) -> "Preset":
    from beamkit.explorer.opening import NEEDS_GEOMETRY, preset_from
    from beamkit.files.scenarios import load_request
    from beamkit.files.scenarios.document import read_document

    if file.suffix.lower() != ".toml":
        raise InputError(f"{file} is not a scenario file (.toml), so it has no geometry. {NEEDS_GEOMETRY}")
    request = load_request(file, shares_time=True)
    try:
        if request.batch_shape:
            raise InputError(f"It has no geometry. {NEEDS_GEOMETRY}")
        return preset_from(read_document(file), request.scenario())
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
