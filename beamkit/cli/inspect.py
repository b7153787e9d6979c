"""`beamkit inspect`."""

from beamkit.cli import terminal
from beamkit.cli.flags import READING, File, Json, Overrides, scenario_flags


@scenario_flags(panels=[READING], without=["subcarriers"])
def command(file: File, overrides: Overrides, as_json: Json = False) -> None:
    """Show what a file holds, and how it would be read."""
    from beamkit.files.channels import inspect_file

    report = inspect_file(file, **overrides)
    terminal.show_json(report.to_dict()) if as_json else terminal.show(report)
