"""`beamkit simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamkit.cli import terminal
from beamkit.cli.flags import File, Json, Overrides, Plot, option, scenario_flags
from beamkit.errors import InputError
from beamkit.files.output import check_outputs, figure_file, figure_suffix
from beamkit.numeric import as_count

if TYPE_CHECKING:
    from beamkit.beamforming.designer import Design

_LINK = "The link"
Blocks = Annotated[int, option("--blocks", "N", "Codewords per group; 200 by default.", _LINK)]
Modulation = Annotated[
    str | None,
    option("--modulation", "NAMES", "qpsk (the default), 16qam, 64qam or 256qam; or one per group.", _LINK),
]
CodeRate = Annotated[
    str | None, option("--code-rate", "RATES", "For all or one per group (1/2,0.75); 1/2 by default.", _LINK)
]
McsIndex = Annotated[
    str | None,
    option("--mcs-index", "INDICES", "In place of those two; with --mcs, the chosen ones by default.", _LINK),
]
Symbols = Annotated[int, option("--symbols", "N", "The length of a codeword; 512 by default.", _LINK)]
Weights = Annotated[
    Path | None, option("--weights", "FILE", "Simulate these, bare or a saved design; design nothing.", _LINK)
]

_MEASURED = (
    "mcs",
    "bler",
    "bler_interval",
    "ber",
    "ber_interval",
    "sinr_db",
    "sinr_interval_db",
    "throughput",
)


@scenario_flags()
def command(
    file: File,
    overrides: Overrides,
    blocks: Blocks = 200,
    modulation: Modulation = None,
    code_rate: CodeRate = None,
    mcs_index: McsIndex = None,
    symbols: Symbols = 512,
    weights: Weights = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Design the beams, and measure their block error rates with Sionna's 5G LDPC code and QAM."""
    from beamkit.beamforming.designer import design
    from beamkit.beamforming.mcs import select_mcs
    from beamkit.files.designs.storing import read_weights
    from beamkit.files.scenarios import load_request
    from beamkit.link.requirement import require_sionna
    from beamkit.link.simulation import checked_formats, simulate

    request = load_request(file, overrides)
    scenario, interactive = request.scenario(), terminal.is_interactive()
    flags = {"modulation": modulation, "code_rate": code_rate, "mcs": mcs_index}
    link: dict[str, Any] = {name: None if text is None else text.split(",") for name, text in flags.items()}
    chooses = scenario.mcs and not any(link.values())
    forms, _ = checked_formats(scenario, symbols=symbols, **link | ({"mcs": -1} if chooses else {}))
    as_count(blocks, "--blocks")
    if plot:
        figure_suffix(plot)
        check_outputs([plot], [*request.paths, *filter(None, [weights])])
    made, result, beams = None, None, None if weights is None else read_weights(weights)
    if beams is not None and scenario.surface:
        raise InputError("--weights holds no reflection for the surface; leave it out to design both.")
    require_sionna()

    if beams is None:
        made = design(scenario, progress=interactive, **request.options)
        beams = made.weights if made.metrics else None
        if chooses and made.metrics:
            link["mcs"] = select_mcs(made)  # for the users whom it serves
    if beams is not None:
        seed = request.options.get("seed", 0)
        result = simulate(
            scenario,
            beams,
            blocks=blocks,
            seed=seed,
            symbols=symbols,
            progress=interactive,
            reflection=made.reflection if made else None,
            **link,
        )

    terminal.show_notes(request.notes, aside=as_json)
    if as_json:
        forms = result.formats if result else forms
        asked = {"groups": scenario.labels, "blocks": blocks, "formats": [form._asdict() for form in forms]}
        terminal.show_json(_outcome(made) | asked | {key: getattr(result, key, None) for key in _MEASURED})
    else:
        terminal.show("\n".join(f"\n{part}" for part in (made, result) if part))
    if plot and result:
        with figure_file(plot, 4.0) as ax:
            result.plot(ax)
    elif plot:
        terminal.tell(f"Warning: Nothing was simulated, so {plot} is not written.")
    if made and not made.found:
        raise typer.Exit(terminal.NO_DESIGN)


def _outcome(made: "Design | None") -> dict[str, Any]:
    return {key: getattr(made, key, None) for key in ("status", "reason", "power", "margin_db")}
