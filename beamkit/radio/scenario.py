"""The scenario: who must be served, who must be protected, and within which limits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Mask, Real, as_numbers, quadratic
from beamkit.radio import checks, receivers
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.constraints import KINDS
from beamkit.radio.constraints.kind import ConstraintKind
from beamkit.radio.constraints.masks import EirpMask
from beamkit.radio.constraints.power import PowerCap
from beamkit.radio.constraints.quadratic import QuadraticConstraint
from beamkit.radio.estimates import as_matrices
from beamkit.radio.groups import group_labels
from beamkit.radio.mcs_tables import Table
from beamkit.radio.options import FIELDS, OPTIONS, checked_fields
from beamkit.radio.participants import MulticastGroup, PrimaryUser, gather
from beamkit.radio.receivers import Receivers
from beamkit.radio.refusals import ERROR_MODELS
from beamkit.radio.surface import Surface, for_users
from beamkit.text import counted, size_text

ModulusValue = Literal["constant", "free"] | float | None
_PRIMARY = "primary user"
_Scenario = TypeVar("_Scenario", bound="Scenario")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Scenario(Frozen):
    """An immutable request for beams. User k of group g needs

        |H[k] @ w_g|^2 / (sum over other groups i of |H[k] @ w_i|^2 + noise_power[k]) >= targets[k].

    Build one from groups, or from arrays with `from_channels`, `from_covariances`,
    `from_subcarriers`, `from_band` or `from_mimo`. It keeps read-only copies of what it is given.

    Args:
        groups: One beam each, in this order. Users are numbered through them. With none, there is one beam,
            which `eirp_masks` shape: that is pattern synthesis, for which `noise_power` may be `None`.
        primary_users: Receivers to protect.
        noise_power: In watts, for all or per user.
        **limits: The limits, constraints, channel error and array, as in `from_channels`.

    Attributes:
        users: The served users' channels or covariances, names and directions.
        primary_users: The same for the primary users; empty if there are none.
        labels: The label of each group, in the order of the weights' columns.
        membership: `(users,)`, the position of each user's group.
        targets: `(users,)` linear SINR; 1 where none was given, and 0 where a user was given as having none.
        has_target: For each user, whether its target was given. The rate goals count only those.
        rate_weights: `(groups,)`, or `None` for equal weights.
        streams: Per group, if the channels have an axis of receive antennas; otherwise `None`.
        block: In a band, how many subcarriers share a beamformer; otherwise `None`.
        frequency_offsets: `(subcarriers,)` hertz from the carrier, or `None`.
        extra_streams: How many columns follow those of the groups, which no user wants.
        common_stream: Whether the weights have a last column for rate splitting.
        noise_power: `(users,)` watts.
        max_interference: `(primary users,)` watts, `inf` where there is no cap.
        max_power: The limit on the total power in watts, or `None`.
        max_antenna_power: `(antennas,)` watts, `inf` where there is no limit, or `None`.
        power_caps: Limits on sets of antennas.
        modulus: `None`, `"constant"`, `"free"`, or the value of every `|w|` on the serving antennas.
        taper: `(antennas,)` amplitudes, or `None`.
        constraints: Quadratic constraints of your own.
        eirp_masks: Ceilings and floors on the EIRP.
        serving_antennas: `(antennas, groups)` booleans, or `None` if every antenna serves every group.
        phase_bits: The bits of each phase shifter, or `None` for continuous phases.
        iq_bits: The bits of each weight's real and imaginary part, or `None`.
        codebook: `(antennas, codewords)`, or `None`.
        rf_chains: How many a hybrid array has, or `None`.
        connection: How they feed the antennas: `"full"` or `"subarray"`.
        surface: A reflecting surface, or `None`. `users` holds the direct channels alone.
        channel_error: `(users,)` relative variance of the channel estimate's error, or `None`.
        primary_channel_error: The same for the primary users.
        error_radius: `(users,)` relative radius of the ball in which each true channel lies, or `None`.
        primary_error_radius: The same for the primary users.
        max_outage: The largest probability that a user misses its target or a cap is exceeded, or `None`.
        error_covariance: That of an error which counts as noise, with a first axis of users, or `None`.
        error_power: `(links,)` `channel_error` as an absolute variance per entry; zeros without it.
            A receive antenna's mean power from a beam `w` is what the estimate predicts plus
            `error_power * |w|^2`. With a surface, this is the direct channel's; a reflection changes it.
        array: The antennas' geometry, or `None`.
        mcs: The table from which the report chooses each group's MCS, or `None`.
        bler: The block error rate for that choice, or `None`.
        bandwidth: Hertz, for the report's bit rates, or `None`.
    """

    users: Receivers
    primary_users: Receivers
    labels: tuple[int | str, ...]
    membership: Index
    targets: Real
    has_target: tuple[bool, ...]
    rate_weights: Real | None
    streams: int | None
    block: int | None
    frequency_offsets: Real | None
    extra_streams: int
    common_stream: bool
    noise_power: Real
    max_interference: Real
    max_power: float | None
    max_antenna_power: Real | None
    power_caps: tuple[PowerCap, ...]
    modulus: ModulusValue
    taper: Real | None
    channel_error: Real | None
    max_outage: float | None
    error_radius: Real | None
    primary_error_radius: Real | None
    error_power: Real
    primary_channel_error: Real | None
    error_covariance: np.ndarray | None
    array: AntennaArray | None
    constraints: tuple[QuadraticConstraint, ...]
    eirp_masks: tuple[EirpMask, ...]
    serving_antennas: Mask | None
    phase_bits: int | None
    iq_bits: int | None
    codebook: Complex | None
    rf_chains: int | None
    connection: str
    surface: Surface | None
    mcs: Table | None
    bler: float | None
    bandwidth: float | None

    def __init__(
        self,
        groups: Iterable[MulticastGroup],
        primary_users: Iterable[PrimaryUser] = (),
        *,
        noise_power: ArrayLike | None,
        **limits: Any,
    ) -> None:
        fields = gather(groups, primary_users, limits.get("array"))
        self.__dict__.update(checked_fields(fields, {"noise_power": noise_power, **limits}))
        require_purpose(self)

    @classmethod
    def from_channels(
        cls,
        H: ArrayLike,
        *,
        groups: Any = None,
        sinr_db: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        rate_weights: ArrayLike | None = None,
        common_stream: bool | None = None,
        extra_streams: int | None = None,
        noise_power: ArrayLike,
        primary_channels: ArrayLike | None = None,
        primary_covariances: ArrayLike | None = None,
        max_interference: ArrayLike | None = None,
        max_power: float | str | None = None,
        max_antenna_power: ArrayLike | None = None,
        power_caps: Iterable[PowerCap] | None = None,
        modulus: ModulusValue = None,
        taper: ArrayLike | None = None,
        constraints: Iterable[QuadraticConstraint] | None = None,
        eirp_masks: Iterable[EirpMask] | None = None,
        serving_antennas: Any = None,
        phase_bits: int | None = None,
        iq_bits: int | None = None,
        codebook: ArrayLike | None = None,
        rf_chains: int | None = None,
        connection: Literal["full", "subarray"] | None = None,
        surface: Surface | None = None,
        channel_error: ArrayLike | None = None,
        max_outage: float | str | None = None,
        primary_channel_error: ArrayLike | None = None,
        error_covariance: ArrayLike | None = None,
        error_radius: ArrayLike | None = None,
        primary_error_radius: ArrayLike | None = None,
        mcs: str | ArrayLike | None = None,
        bler: float | str | None = None,
        bandwidth: float | str | None = None,
        array: AntennaArray | None = None,
        user_names: Sequence[str] | None = None,
        directions_deg: ArrayLike | None = None,
        primary_names: Sequence[str] | None = None,
        primary_directions_deg: ArrayLike | None = None,
    ) -> Self:
        """A scenario from a channel matrix. User k receives `H[k] @ weights`, with no conjugate.

        Targets, noise, caps and errors are each a scalar, or one value per user, primary user or antenna.
        As in a scenario file, a value may be text with a unit, such as `"-97 dBm"`, and a dictionary gives
        targets or noise for each group's label.

        Args:
            H: `(users, antennas)`, or `(antennas,)` for one user.
            groups: One label per user, integers or strings; the weights' columns follow the sorted
                labels. A number splits the users into that many groups of neighbours, `"unicast"` gives
                each user its own beam, and `None` is one group.
            sinr_db: The targets; if neither this nor `rate` is given, 0 dB, or none under the rate goals.
                Under those, a user whose entry is `None` has no target.
            rate: The targets in bit/s/Hz, `log2(1 + SINR)`, in place of `sinr_db`; 0 is no target too.
            rate_weights: Each group's weight under the rate goals; 1 by default.
            common_stream: Rate splitting. The weights get a last column, which every user decodes first and
                removes. A group's rate, to which its targets then refer, includes a share of that stream's.
            extra_streams: Columns after the groups' that no user wants, for sensing or artificial noise. They
                interfere, count in every limit and mask, and use the serving antennas of any group.
            noise_power: In watts.
            primary_channels: `(primary users, antennas)`.
            primary_covariances: `(primary users, antennas, antennas)`, in place of `primary_channels`.
            max_interference: The primary users' caps in watts; `None` or `inf` is no cap.
            max_power: Watts over all antennas and beams.
            max_antenna_power: Watts per antenna, over all beams; 0 is a dead antenna, whose weights are 0.
            power_caps: Limits on sets of antennas.
            modulus: `"constant"` for phase-only beams with one free amplitude each, or a number that
                fixes every `|w|`. It applies to each stream on its own, on its serving antennas. With
                `rf_chains`, it applies to `analog @ digital`. `"free"` is gain control: each phase shifter,
                also of an analog stage, gets an amplitude of its own.
            taper: An amplitude per antenna, to which each beam's moduli are proportional; 0 is a dead
                antenna. It implies `modulus="constant"`, and a number there makes `|w| = modulus * taper`.
            constraints: Quadratic constraints of your own.
            eirp_masks: Ceilings and floors on the EIRP over ranges of directions. They need `array`.
            serving_antennas: `(antennas, groups)` booleans, or each group's antennas as in
                `{0: "0-7", 1: "8-15"}`. All other weights are exactly 0.
            phase_bits: Phases lie on the grid `2πk / 2**phase_bits`. This implies `modulus="constant"` unless
                that is given. With `rf_chains`, it applies to the analog stage.
            iq_bits: Real and imaginary parts are signed integers of this many bits, times `Design.iq_step`.
                With `rf_chains`, it applies to the digital stage.
            codebook: `(antennas, codewords)`, as from `beamkit.codebooks`. Each beam is a positive multiple
                of a column that the serving antennas, `modulus` and `phase_bits` allow, or is off.
            rf_chains: Makes the array hybrid: `weights = analog @ digital`, with this many rows in `digital`.
            connection: `"full"`, the default, for a phase shifter from every chain to every antenna; or
                `"subarray"` for equal runs of adjacent antennas, one per chain.
            surface: A reflecting surface, whose phases are designed together with the weights.
            channel_error: The variance of the estimate's error, relative to the user's mean gain per
                antenna, any surface included. Targets then apply to the mean signal over the mean
                interference and noise.
            max_outage: The largest probability that this error makes a user miss its target, and that
                `primary_channel_error` breaks a cap.
            primary_channel_error: As `channel_error`, for the primary users. Caps then apply to the mean.
            error_covariance: The absolute variance of an error that counts as noise, so that rates are
                achievable: `(users,)`, `(users, antennas)`, or `(users, antennas, antennas)` as in
                `from_covariances`. It is that of each receive antenna and subcarrier, any surface included.
            error_radius: The true channel lies within `error_radius * norm(H[k])` of `H[k]`, any surface
                included. Targets hold for every such channel, and SINRs and rates are the worst case's.
            primary_error_radius: The same for the primary users' caps and interference.
            mcs: A table, as in `select_mcs`. The report then shows each group's MCS. It changes no weight.
            bler: The block error rate that the MCS may have; 0.1 by default.
            bandwidth: Hertz, with which the report gives the MCS in Mbit/s. It does not set the noise.
            array: The geometry, which beam patterns need.
            user_names: What reports call each user.
            directions_deg: An azimuth, or an (azimuth, elevation) pair, per user; plots mark them.
            primary_names: As `user_names`, for the primary users.
            primary_directions_deg: As `directions_deg`, for the primary users.

        Examples:
            >>> import beamkit as bk
            >>> H = bk.channels.rayleigh(6, 8, path_loss_db=100, seed=0)
            >>> scenario = bk.Scenario.from_channels(H, groups=3, sinr_db=10, noise_power="-97 dBm")
            >>> scenario.membership.tolist(), scenario.channels.shape
            ([0, 0, 1, 1, 2, 2], (6, 8))
        """
        return cls._from_receivers(
            receivers.from_channels(H, "H"),
            primary_channels=primary_channels,
            primary_covariances=primary_covariances,
            groups=groups,
            sinr_db=sinr_db,
            rate=rate,
            rate_weights=rate_weights,
            common_stream=common_stream,
            extra_streams=extra_streams,
            noise_power=noise_power,
            max_interference=max_interference,
            max_power=max_power,
            max_antenna_power=max_antenna_power,
            power_caps=power_caps,
            modulus=modulus,
            taper=taper,
            constraints=constraints,
            eirp_masks=eirp_masks,
            serving_antennas=serving_antennas,
            phase_bits=phase_bits,
            iq_bits=iq_bits,
            codebook=codebook,
            rf_chains=rf_chains,
            connection=connection,
            surface=surface,
            channel_error=channel_error,
            max_outage=max_outage,
            primary_channel_error=primary_channel_error,
            error_covariance=error_covariance,
            error_radius=error_radius,
            primary_error_radius=primary_error_radius,
            mcs=mcs,
            bler=bler,
            bandwidth=bandwidth,
            array=array,
            user_names=user_names,
            directions_deg=directions_deg,
            primary_names=primary_names,
            primary_directions_deg=primary_directions_deg,
        )

    @classmethod
    def from_covariances(cls, R: ArrayLike, **keywords: Any) -> Self:
        """A scenario from covariances of any rank. A beam `w` gives user k the mean power `w^H R[k] w`.

        Args:
            R: `(users, antennas, antennas)`, where `R[k] = E[outer(H[k].conj(), H[k])]`.
            **keywords: As in `from_channels`, `primary_covariances` among them.
        """
        return cls._from_receivers(receivers.from_covariances(R, "R"), **keywords)

    @classmethod
    def from_subcarriers(cls, H: ArrayLike, streams: int | None = None, **keywords: Any) -> Self:
        """A scenario in which one beamformer meets every target and cap on every subcarrier.

        Args:
            H: `(subcarriers, users, antennas)`. Powers, noise and limits are those of one subcarrier.
            streams: Per group, as in `from_mimo`. `H` is then `(subcarriers, users, rx, antennas)`, and each
                user has a combiner per subcarrier.
            **keywords: As in `from_channels`; `primary_channels` may have a first axis of subcarriers too.
                `frequency_offsets` gives each subcarrier's hertz from the carrier. If `array` has a
                `frequency`, masks and patterns then follow the beam squint.
        """
        users = receivers.from_subcarriers(H, "H", has_rx=streams is not None)
        return cls._from_receivers(users, streams=streams, **keywords)

    @classmethod
    def from_band(cls, H: ArrayLike, block: int = 1, *, streams: int | None = None, **keywords: Any) -> Self:
        """A scenario whose subcarriers share the power and one codeword. Each block has its own beamformer.

        A user's rate is the mean of `log2(1 + SINR)` over the subcarriers, and its target and margin refer to
        `2^rate - 1`. The power and its limits are means over the subcarriers, so give them and the noise all
        for the whole band, or all per subcarrier. Every other constraint holds on each subcarrier.
        The weights are `(blocks, antennas, groups)`.

        Args:
            H: `(subcarriers, users, antennas)`; with `streams`, `(subcarriers, users, rx, antennas)`.
            block: How many adjacent subcarriers share a beamformer. The last block may be short.
            streams: Per group, as in `from_mimo`.
            **keywords: As in `from_subcarriers`. A surface's channels may have a first axis of subcarriers.

        Examples:
            >>> import beamkit as bk
            >>> scenario = bk.Scenario.from_band([[[2]], [[0]]], noise_power=1, max_power=15 / 8)
            >>> design = bk.design(scenario, goal="sum-rate")
            >>> print(f"{design.objective:.2f} bit/s/Hz", design.weights.shape)
            2.00 bit/s/Hz (2, 1, 1)
        """
        return cls.from_subcarriers(H, streams, block=1 if block is None else block, **keywords)

    @classmethod
    def from_mimo(cls, H: ArrayLike, streams: int = 1, **keywords: Any) -> Self:
        """A scenario whose users have several antennas. Their combiners are optimised with the weights.

        User k receives `H[k] @ weights`. With one stream, its SINR is that of the MMSE combiner. With
        several, its rate is `log2 det(I + signal / (interference + noise))`, and targets are given as `rate`.
        A margin then refers to `2^rate - 1`.

        Args:
            H: `(users, rx, antennas)`.
            streams: Per group. A group's streams are adjacent columns of the weights.
            **keywords: As in `from_channels`. The noise is that of each receive antenna, and a surface's
                `reflected` is `(users, rx, elements)`.

        Examples:
            >>> import beamkit as bk
            >>> scenario = bk.Scenario.from_mimo([[[1, 0], [0, 1]]], streams=2, noise_power=1, max_power=6)
            >>> design = bk.design(scenario, goal="sum-rate")
            >>> print(f"{design.objective:.2f} bit/s/Hz", design.weights.shape, design.combiners.shape)
            4.00 bit/s/Hz (2, 2) (1, 2, 2)
        """
        return cls._from_receivers(receivers.from_mimo(H, "H"), streams=streams, **keywords)

    @classmethod
    def _from_receivers(
        cls,
        users: Receivers,
        *,
        primary_channels: Any = None,
        primary_covariances: Any = None,
        groups: Any = None,
        user_names: Any = None,
        directions_deg: Any = None,
        primary_names: Any = None,
        primary_directions_deg: Any = None,
        **keywords: Any,
    ) -> Self:
        num_antennas = users.rows.shape[1]
        if not (users.rows.size or (num_antennas and keywords.get("eirp_masks"))):
            raise InputError(
                f"There are {len(users)} users and {num_antennas} antennas; give at least one of each."
            )
        primary = _primary_users(users, primary_channels, primary_covariances)
        labels, membership = group_labels(groups, len(users), num_antennas)
        fields = {
            "users": users.described(user_names, directions_deg),
            "primary_users": primary.described(primary_names, primary_directions_deg),
            "labels": labels,
            "membership": membership,
        }
        given = {name: it for name, it in keywords.items() if it is not None or name not in OPTIONS}
        scenario = cls._from_fields(fields, given)
        require_purpose(scenario)
        return scenario

    @classmethod
    def _from_fields(cls, fields: dict[str, Any], keywords: dict[str, Any]) -> Self:
        """A scenario from trusted `fields` and the `keywords` of `replace`, which are checked."""
        scenario = cls.__new__(cls)
        scenario.__dict__.update(checked_fields(fields, keywords))
        return scenario

    @property
    def channels(self) -> Complex:
        """The read-only array from which the scenario was built."""
        return self.users.as_array()

    @property
    def primary_channels(self) -> Complex:
        """The same for the primary users; it has no rows if there are none."""
        return self.primary_users.as_array()

    @property
    def num_antennas(self) -> int:
        """The rows of the weights."""
        return int(self.users.rows.shape[-1])

    @property
    def num_users(self) -> int:
        """How many users want a stream."""
        return len(self.membership)

    @property
    def num_groups(self) -> int:
        """How many groups there are; with one stream each, the columns of the weights."""
        return len(self.labels)

    @property
    def num_columns(self) -> int:
        """The columns of the weights: each group's streams, any extra streams, and any common stream."""
        return len(self.labels) * (self.streams or 1) + self.extra_streams + self.common_stream

    @property
    def num_subcarriers(self) -> int:
        """How many the channels have; 1 if they have no such axis."""
        return self.users.subcarriers or 1

    @property
    def num_primary_users(self) -> int:
        """How many receivers are to be protected."""
        return len(self.max_interference)

    def replace(self, **keywords: Any) -> Self:
        """The same users with other targets, noise or limits.

        Args:
            **keywords: Those of `from_channels`, except the channels, groups, names and directions.
                `None` removes a limit, but keeps the targets. For the rate goals, `rate=0` removes those.
        """
        return self._from_fields(vars(self), keywords)

    def select(self, users: ArrayLike | None = None, primary_users: ArrayLike | None = None) -> Self:
        """The scenario of some users only. Labels and names stay.

        A group that is left empty is dropped, unless a constraint or an EIRP floor depends on its beam.

        Args:
            users: The positions to keep, in their new order, or a boolean mask. `None` keeps all.
            primary_users: The same for the primary users.
        """
        kept = None if users is None else checks.indices(users, "users", self.num_users)
        if primary_users is None:
            return taken(self, kept, None)
        return taken(self, kept, checks.indices(primary_users, "primary_users", self.num_primary_users))

    def __repr__(self) -> str:
        size, groups = size_text(self.num_users, self.num_antennas), counted(self.num_groups, "group")
        return f"<Scenario: {size}, {groups}, {counted(self.num_primary_users, _PRIMARY)}>"


def taken(scenario: _Scenario, users: Index | None, primary_users: Index | None) -> _Scenario:
    """`Scenario.select` for positions that are checked, and may repeat."""
    fields, rx = dict(vars(scenario)), scenario.users.rx
    kept: dict[str, Index] = {}
    if users is not None:
        if not len(columns := columns_for(scenario, users)):
            raise InputError("users is empty; keep at least one user.")
        kept |= {"users": users, "groups": columns}
        fields["users"] = scenario.users.take(users)
        fields["labels"] = tuple(scenario.labels[column] for column in columns)
        fields["membership"] = read_only(np.searchsorted(columns, scenario.membership[users]))
        fields["targets"] = read_only(scenario.targets[users])
        fields["has_target"] = tuple(scenario.has_target[user] for user in users)
    if primary_users is not None:
        kept["primary users"] = primary_users
        fields["primary_users"] = scenario.primary_users.take(primary_users)
    fields["surface"] = scenario.surface and for_users(scenario.surface, users, primary_users, rx)
    for option, (axis, positions) in product(FIELDS, kept.items()):
        if option.axes and axis in option.axes and (value := fields[option.name]) is not None:
            fields[option.name] = read_only(value.take(positions, option.axes.index(axis)))
    return scenario._from_fields(fields, {})


def limits_of(scenario: Scenario) -> list[tuple[ConstraintKind, Any]]:
    """Each kind of constraint that a scenario has, with its value."""
    fields = vars(scenario)
    return [(KINDS[name], fields[name]) for name in fields["_limits"]]


def with_fields(scenario: Scenario, **fields: object) -> Scenario:
    """A scenario or a stack with some attributes changed. Nothing is checked or derived again."""
    changed = Scenario.__new__(Scenario)
    vars(changed).update(vars(scenario), **fields)
    return changed


def with_targets(scenario: Scenario, targets: Real) -> Scenario:
    """`with_fields` for linear targets. A target of 0 is no constraint."""
    return with_fields(scenario, targets=targets)


def link_noise(scenario: Scenario, weights: Complex) -> Real:
    """`(..., links)` watts: the noise, with what the beams add through `error_covariance`. Not for a band."""
    noise = scenario.noise_power
    if scenario.error_covariance is not None:
        noise = noise + quadratic(as_matrices(scenario.error_covariance), weights).sum(axis=-1)
    return scenario.users.per_link(noise)


def columns_for(scenario: Scenario, users: ArrayLike) -> Index:
    """The positions of the groups that remain in `scenario.select(users)`; see `layout.kept_columns`."""
    labels = scenario.labels
    needed = [
        labels.index(it) for kind, value in limits_of(scenario) for it in kind.groups_needed(value, labels)
    ]
    return np.union1d(scenario.membership[np.asarray(users)], np.array(needed, np.intp))


def require_scenario(scenario: object) -> None:
    """Refuse anything but a `Scenario`."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Expected a Scenario, but got a {type(scenario).__name__}; "
            "build one with Scenario.from_channels(H, noise_power=...) or load_scenario(path)."
        )


def require_purpose(scenario: Scenario) -> None:
    """Refuse a scenario in which nothing asks for a beam, or whose options need the users that it lacks."""
    if scenario.num_users:
        return
    for name in (*ERROR_MODELS["user"], "mcs"):
        if vars(scenario).get(name) is not None:
            raise InputError(f"{name} applies to users' channels, and there are no users; leave it out.")
    if not len(columns_for(scenario, np.zeros(0, np.intp))):
        raise InputError(
            "There are no users, and no EIRP mask has a floor, so nothing needs a beam. Give users, or "
            "min_eirp where the beam should point."
        )


def _primary_users(users: Receivers, channels: Any, covariances: Any) -> Receivers:
    num_antennas, primary = users.rows.shape[1], None
    if channels is not None and covariances is not None:
        raise InputError("Give primary_covariances or primary_channels, and not both.")
    if covariances is not None:
        primary = receivers.from_covariances(covariances, "primary_covariances", _PRIMARY)
    elif channels is not None:
        wideband = users.kind == "subcarriers" and as_numbers(channels, "primary_channels").ndim > 2
        read = receivers.from_subcarriers if wideband else receivers.from_channels
        primary = read(channels, "primary_channels", _PRIMARY)
    if primary is None or not len(primary):
        return receivers.no_primary_users(num_antennas)
    if primary.rows.shape[1] != num_antennas:
        hint = " Try their transpose." if len(primary) == num_antennas else ""
        raise InputError(
            f"Primary users have {primary.rows.shape[1]} antennas, but users have {num_antennas}.{hint}"
        )
    return primary
