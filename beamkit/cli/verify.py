"""`beamkit verify`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from beamkit.cli import terminal
from beamkit.cli.flags import Json

_ITEMS_SHOWN = 10

Saved = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="A saved design or batch: .npz, .mat or .json.", show_default=False),
]


def command(file: Saved, as_json: Json = False) -> None:
    """Check the weights and the proof of a saved design again, without any search."""
    from beamkit.files.designs.audit import Result, audit

    found = [(index, it) for index, findings in audit(file).items() for it in findings]
    failed = [(index, it) for index, it in found if it.result is Result.FAILED]
    if as_json:
        findings = [{"item": index, **it._asdict()} for index, it in found]
        terminal.show_json({"path": str(file), "passed": not failed, "findings": findings})
    elif not any(index for index, _ in found):
        terminal.show("\n".join(f"{it.subject:<8} {it.result:<12} {it.text}" for _, it in found))
    else:
        counts = Counter((it.subject, it.result) for _, it in found)
        examples = {
            (it.subject, it.result): f", as in item {list(index)}: {it.text}" for index, it in found[::-1]
        }
        for (subject, result), count in counts.items():
            example = examples[subject, result] * (result is Result.UNCHECKED)
            terminal.show(f"{subject:<8} {result:<12} {count:,} times{example}")
        for index, it in failed[:_ITEMS_SHOWN]:
            terminal.show(f"Item {list(index)}: {it.text}")
    if failed:
        terminal.tell(f"{file} fails the check, so it was changed or damaged.")
        raise typer.Exit(terminal.FAILED)
