"""`beamkit inspect`."""

from pathlib import Path

from beamkit.cli import terminal
from beamkit.cli.flags import READING, File, Json, Overrides, scenario_flags
from beamkit.errors import InputError


@scenario_flags(panels=[READING], without=["subcarriers"])
def command(file: File, overrides: Overrides, as_json: Json = False) -> None:
    """Show what a file holds, and how it would be read."""
    if file.suffix.lower() == ".toml":
        _inspect_scenario(file, overrides, as_json)
        return
    from beamkit.files.channels import inspect_file

    options = dict(overrides)
    covariances = options.pop("kind", None) == "covariances"
    if (index := options.get("index")) is not None:
        if not index.strip().isdecimal():
            raise InputError(f"--index takes a whole number, counted from 0, but got {index!r}.")
        options["index"] = int(index)
    report = inspect_file(file, covariances=covariances, **options)
    if as_json:
        terminal.show_json(report.to_dict())
    else:
        terminal.show(report)


def _inspect_scenario(file: Path, overrides: Overrides, as_json: bool) -> None:
    from beamkit.files.channels.shell import design_command
    from beamkit.files.scenarios import load_request

    request = load_request(file, overrides, shares_time=True)
    flags = dict(overrides)
    flags["covariances"] = flags.pop("kind", None) == "covariances"
    line = design_command(str(file), flags)
    if as_json:
        terminal.show_json({"path": str(file), "format": "scenario", "notes": request.notes, "command": line})
    else:
        terminal.show_notes(request.notes)
        terminal.show(f"\nTo design:\n  {line}")
