"""The pairs of features that no scenario may have. Every other pair is accepted."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from beamkit.errors import InputError
from beamkit.radio.weight_sets import FREE

Fields = Mapping[str, Any]
ERROR_MODELS = {
    "user": ("channel_error", "error_covariance", "error_radius"),
    "primary user": ("primary_channel_error", "primary_error_radius"),
}
"""The options that describe the error of a receiver's channel. Each has a first axis of receivers."""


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


def _has_radius(fields: Fields, name: str) -> bool:
    return fields[name] is not None and bool(fields[name].any())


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
        ("taper", 'modulus "free"'),
        lambda fields: fields["taper"] is not None and fields["modulus"] == FREE,
        "the one fixes the ratios of the moduli, and the other leaves them free",
        "Leave one of them out; max_antenna_power of 0 marks a dead antenna too",
    ),
    Refusal(
        ("codebook", "iq_bits"),
        lambda fields: fields["codebook"] is not None and bool(fields["iq_bits"]),
        "a codeword that is rounded to integers is no longer that codeword",
        "Leave iq_bits out, and round the codebook itself",
    ),
    Refusal(
        ("codebook", "rf_chains"),
        lambda fields: fields["codebook"] is not None and bool(fields["rf_chains"]),
        "a codeword is the whole beam, which leaves nothing for two stages to decide",
        "Leave rf_chains out: for analog beam selection, each beam has a chain of its own",
    ),
    Refusal(
        ("common_stream", "channel_error"),
        lambda fields: fields["common_stream"] and fields["channel_error"] is not None,
        "its mean powers count the error as signal, which a user cannot remove with the common stream",
        "Give error_covariance, under which the error counts as noise",
    ),
    Refusal(
        ("error_radius", "covariances"),
        lambda fields: _has_radius(fields, "error_radius") and fields["users"].kind == "covariance",
        "a covariance is no estimate of a channel, so the ball has no centre",
        "Give the users' channels, or leave it out",
    ),
    Refusal(
        ("primary_error_radius", "primary_covariances"),
        lambda it: _has_radius(it, "primary_error_radius") and it["primary_users"].kind == "covariance",
        "a covariance is no estimate of a channel, so the ball has no centre",
        "Give primary_channels, or leave it out",
    ),
    Refusal(
        ("error_radius", "several receive antennas (streams)"),
        lambda fields: _has_radius(fields, "error_radius") and fields["users"].rx is not None,
        "the worst case after the best combiner cannot be found exactly",
        "Fix the combiners and give the combined channels, or use channel_error",
    ),
)


def require_combinable(fields: Fields) -> None:
    """Raise `InputError` if the checked fields of a scenario hold a refused pair."""
    for refusal in REFUSALS:
        if refusal.applies(fields):
            first, second = refusal.features
            raise InputError(
                f"{first} is not supported together with {second}: {refusal.reason}. {refusal.remedy}."
            )
    for noun, names in ERROR_MODELS.items():
        given = {name: it for name in names if (it := fields.get(name)) is not None}
        for first, second in combinations(given, 2):
            one, other = (np.any(given[it], tuple(range(1, given[it].ndim))) for it in (first, second))
            if (both := one & other).any():
                raise InputError(
                    f"{first} and {second} both describe the error of {noun} {both.argmax()}. Give each "
                    f"{noun} one error model: leave one of them out, or set it to 0 there."
                )
