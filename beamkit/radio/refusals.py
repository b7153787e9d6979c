"""The pairs of features that no scenario may have. Every other pair is accepted."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from beamkit.errors import InputError

Fields = Mapping[str, Any]


class Refusal(NamedTuple):
    """Two features, why they have no meaning together, and what to do instead."""

    features: tuple[str, str]
    applies: Callable[[Fields], bool]
    reason: str
    remedy: str


def _reflects_to_covariances(fields: Fields) -> bool:
    if (surface := fields["surface"]) is None:
        return False
    reached = ["users"] if surface.primary_reflected is None else ["users", "primary_users"]
    return any(fields[name].kind == "covariance" for name in reached)


REFUSALS = (
    Refusal(
        ("surface", "covariances"),
        _reflects_to_covariances,
        "a covariance has no phase, so the reflected path cannot be added to it",
        "Give channels for the users and primary users that the surface reaches",
    ),
    Refusal(
        ("serving_antennas", "rf_chains"),
        lambda fields: fields["serving_antennas"] is not None and fields["rf_chains"] is not None,
        "a chain sends each of its streams on all of its antennas",
        "Leave one of them out, or design each site's hybrid array on its own",
    ),
    Refusal(
        ("iq_bits", "phase_bits above 2"),
        lambda fields: bool(
            fields["iq_bits"] and (fields["phase_bits"] or 0) > 2 and not fields["rf_chains"]
        ),
        "integers of one modulus have at most four phases of such a grid",
        "Leave one of them out, or give rf_chains for phase shifters after a digital stage",
    ),
    Refusal(
        ("common_stream", "channel_error"),
        lambda fields: fields["common_stream"] and fields["channel_error"] is not None,
        "its mean powers count the error as signal, which a user cannot remove with the common stream",
        "Give error_covariance, under which the error counts as noise",
    ),
)


def require_combinable(fields: Fields) -> None:
    """Raise `InputError` if the checked fields of a scenario hold a refused pair."""
    for (first, second), applies, reason, remedy in REFUSALS:
        if applies(fields):
            raise InputError(f"{first} is not supported together with {second}: {reason}. {remedy}.")
