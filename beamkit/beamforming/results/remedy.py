"""Why there is no design and what would help, as data. A reason is written from it."""

from typing import Any, NamedTuple

from beamkit.beamforming.wording import WOULD_HELP


class Remedy(NamedTuple):
    """One change that would help.

    Attributes:
        key: The keyword to change, or `"radii"`, `"targets"`, `"limits"`, `"design"` or `"schedule"`.
        text: The change in words.
        value: The watts for `max_power`, the drop in dB for `sinr_db`, the largest of each of the `radii`
            by its keyword, or the name of a goal or method.
    """

    key: str
    text: str
    value: Any = None


class Diagnosis(NamedTuple):
    """The cause in sentences, and the remedies, of which any one may be enough."""

    cause: str
    remedies: tuple[Remedy, ...] = ()

    @property
    def reason(self) -> str:
        remedies = "; or ".join(it.text for it in self.remedies)
        return self.cause + (f"{WOULD_HELP}{remedies}." if remedies else "")
