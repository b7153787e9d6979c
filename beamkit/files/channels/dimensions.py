"""What the names that files give to their own dimensions mean."""

import re
from collections.abc import Sequence

from beamkit.files.channels.variables import UndecidedError

_ANTENNA = r"(?:antenna|ant|element|port)"
_ROLES = {
    "user": r"user|ue|terminal|client|receiver",
    "antenna": rf"(?:tx|bs|gnb|ap|transmit|array)?{_ANTENNA}|nt",
    "rx": rf"(?:rx|ue|user|receive){_ANTENNA}|rx",
    "tx": r"tx|transmitter",
    "reim": r"reim|ri|realimag|complex|iq|part|pfnccomplex",
    "batch": r"batch|sample|drop|frame|snapshot|time|timestamp|slot|symbol|(?:sub)?carrier|sc"
    r"|ofdmsymbol|timestep|batchsize|fftsize|freq|frequency|reali[sz]ation|trial|run|cell",
}


def role_of(name: str) -> str | None:
    """`user`, `antenna`, `rx`, `tx`, `reim` or `batch`, for names like `num_tx_ant`; else `None`."""
    letters = re.sub(r"[^a-z]", "", name.lower())
    for role, pattern in _ROLES.items():
        if re.fullmatch(rf"(?:n|num)?(?:{pattern})s?(?:id|idx|index|no|number|name)?", letters):
            return role
    return None


def axes_from_dimensions(dimensions: Sequence[str], antenna_axes: int) -> list[str] | None:
    """Axis names for a file's dimensions, or `None` if these say nothing, like `dim_0`.

    Args:
        dimensions: The file's names.
        antenna_axes: 1 for channels and 2 for covariances.

    Raises:
        UndecidedError: If they say something, but not where the users and the antennas are.
    """
    roles = [role_of(name) for name in dimensions]
    if roles.count("rx") == 2 and "user" not in roles:  # Sionna's `num_rx` beside `num_rx_ant`
        roles = [
            "user" if role == "rx" and not re.search(_ANTENNA, name.lower()) else role
            for name, role in zip(dimensions, roles, strict=True)
        ]
    if "antenna" not in roles and roles.count("tx") == antenna_axes:
        roles = ["antenna" if role == "tx" else role for role in roles]
    if set(roles) <= {None, "batch", "reim"}:
        last = [k for k, role in enumerate(roles) if role != "reim"][-1 - antenna_axes :]
        if "batch" not in (roles[k] for k in last):
            if "reim" not in roles:
                return None
            for k, role in zip(reversed(last), ["antenna"] * antenna_axes + ["user"], strict=False):
                roles[k] = role
    unknown = [k for k, role in enumerate(roles) if role is None]
    lacking = ["user"] * ("user" not in roles) + ["antenna"] * (antenna_axes - roles.count("antenna"))
    if len(unknown) == len(lacking) and len(set(lacking)) == 1:
        roles = [lacking[0] if role is None else role for role in roles]
    is_unclear = "user" not in roles and (None in roles or "rx" in roles)
    if (
        is_unclear
        or roles.count("antenna") != antenna_axes
        or any(roles.count(r) > 1 for r in ("user", "rx", "tx", "reim"))
    ):
        raise UndecidedError(
            f"Its dimensions ({', '.join(dimensions)}) do not show which are the users and which "
            "the antennas. Name them with axes= (--axes), as in 'sample,user,antenna'."
        )
    return [
        name if role in (None, "batch") else str(role) for name, role in zip(dimensions, roles, strict=True)
    ]
