"""`beamkit inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from beamkit.cli import terminal
from beamkit.cli.flags import READING, File, Json, Overrides, option, scenario_flags
from beamkit.errors import InputError

if TYPE_CHECKING:
    from beamkit.files.channels.report import FileReport

_PATTERN = "Reading an antenna pattern"
Boresight = Annotated[
    str | None, option("--boresight", "AXIS", "The file's axis that faces forwards; +x by default.", _PATTERN)
]
Frequency = Annotated[str | None, option("--frequency", "HZ", "Which frequency to read.", _PATTERN)]


@scenario_flags(panels=[READING], without=["subcarriers"])
def command(
    file: File,
    overrides: Overrides,
    boresight: Boresight = None,
    frequency: Frequency = None,
    as_json: Json = False,
) -> None:
    """Show what a file holds, and how it would be read."""
    is_scenario, has_pattern_flag = file.suffix.lower() == ".toml", (boresight, frequency) != (None, None)
    if has_pattern_flag and (is_scenario or overrides):
        raise InputError("--boresight and --frequency are for a pattern file alone; leave them out.")
    if is_scenario:
        _inspect_scenario(file, overrides, as_json)
        return
    from beamkit.files.patterns.inspection import content_of, inspect_pattern, report_text

    content = "pattern" if has_pattern_flag else "channels" if overrides else content_of(file)
    facts: dict[str, Any] = {}
    texts, errors = [], []
    if content != "channels":
        try:
            facts = inspect_pattern(file, boresight or "+x", frequency)
            texts.append(report_text(facts))
        except InputError as error:
            errors.append(error)
    if content != "pattern":
        try:
            report = _channel_report(file, overrides)
            facts = report.to_dict() | ({"pattern": facts} if facts else {})
            texts.append(str(report))
        except InputError as error:
            errors.append(error)
    if not texts:
        raise errors[0]
    if as_json:
        terminal.show_json(facts)
    else:
        terminal.show("\n\nIf its rows are users, and not directions:\n".join(texts))


def _channel_report(file: Path, overrides: Overrides) -> "FileReport":
    from beamkit.files.channels import inspect_file

    options = dict(overrides)
    covariances = options.pop("kind", None) == "covariances"
    if (index := options.get("index")) is not None:
        if not index.strip().isdecimal():
            raise InputError(f"--index takes a whole number, counted from 0, but got {index!r}.")
        options["index"] = int(index)
    return inspect_file(file, covariances=covariances, **options)


def _inspect_scenario(file: Path, overrides: Overrides, as_json: bool) -> None:
    from beamkit.files.channels.shell import design_command
    from beamkit.files.patterns.inspection import peak_lines, peaks
    from beamkit.files.scenarios import load_request
    from beamkit.radio.response_table import ResponseTable

    request = load_request(file, overrides, shares_time=True)
    element = getattr(request.keywords.get("array"), "element", None)
    notes = [*request.notes, *(peak_lines(peaks(element)) if isinstance(element, ResponseTable) else ())]
    flags = dict(overrides)
    flags["covariances"] = flags.pop("kind", None) == "covariances"
    line = design_command(str(file), flags)
    if as_json:
        terminal.show_json({"path": str(file), "format": "scenario", "notes": notes, "command": line})
    else:
        terminal.show_notes(notes)
        terminal.show(f"\nTo design:\n  {line}")
