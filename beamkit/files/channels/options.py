"""The options for reading a channel file. The flags and the keys of scenario files follow from this class.

The command line imports this module for `--help`, so it must not import NumPy.
"""

# ruff: noqa: RUF009 (`_option` returns a field)
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from beamkit.errors import InputError


def _option(metavar: str | None, text: str) -> Any:
    """An option with the help for its flag. A switch has no `metavar`."""
    return field(default=None if metavar else False, metadata={"flag": (metavar, text)})


@dataclass(frozen=True)
class ReadOptions:
    """The options as the user gave them. The step that uses an option checks its value."""

    variable: str | None = _option("NAME", "A name, a path (results/H) or a pair (H_r,H_i or H_db,H_deg).")
    axes: str | Sequence[str] | None = _option(
        "AXES", "The stored axes (antenna,user,sample), or sionna, sionna-rt or deepmimo."
    )
    conjugate: bool = _option(None, "The file holds the h of h^H w.")
    index: int | None = _option("N", "One item of a batch, counted from 0.")
    users: Any = _option("USERS", "The users to keep, as in 0-9,12 or except:3,7.")
    tx: int | str | None = _option("N|join", "One of several transmitters, or all as one array.")
    magnitude_unit: str | None = _option("UNIT", "The unit of magnitudes: linear, power, db or loss-db.")
    phase_unit: str | None = _option("UNIT", "The unit of phases: deg or rad.")
    antenna_ports: Any = _option("PORTS", "S-parameters: the antennas' ports, counted from 1, as in 1-4.")
    user_ports: Any = _option("PORTS", "S-parameters: the users' ports, as in 5,6.")
    delays: str | None = _option("NAME", "Impulse response: the variable that holds the path delays.")
    delay_unit: str | None = _option("UNIT", "The unit of the delays: s, ms, us, ns or ps.")
    frequency_offsets: Any = _option(
        "HZ", "Offsets from the carrier (-1MHz,0,1MHz): of the subcarriers, or for an impulse response."
    )

    @property
    def units_given(self) -> bool:
        """Whether the user says that the file holds magnitudes and phases, by giving a unit for either."""
        return self.magnitude_unit is not None or self.phase_unit is not None

    def refuse(self, *names: str, reason: str, error: type[InputError] = InputError) -> None:
        """Raise an error if one of the named options was given, because it does not apply."""
        for name in names:
            if getattr(self, name) is not None:
                raise error(f"{name}= ({flag_of(name)}) does not apply, so leave it out: {reason}.")


# For each option: what its value looks like (`None` for a switch), and its help.
READ_OPTIONS: dict[str, tuple[str | None, str]] = {f.name: f.metadata["flag"] for f in fields(ReadOptions)}


def flag_of(name: str) -> str:
    """`phase_unit` as `--phase-unit`."""
    return "--" + name.replace("_", "-")
