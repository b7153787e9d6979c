"""The arrays that all steps share.

A *block* is one beam on one *tone*; a problem has one tone unless several share a stage or a band. The rows
of a tone make its *local forms*, each of which adds to one *form* of the problem. The first forms are
constraints. Any others are terms of a link's rate, or the cost. Constraints are numbered: forms, sets,
moduli. Complex arrays are planar.
"""

from typing import NamedTuple

from beamkit.numeric import Index, Mask, Real

MIN_POWER, MAX_MARGIN, MAX_RATE, MAX_LOG_RATE = range(4)
NO_MODULUS, FREE_MODULUS = -1.0, 0.0
INEQUALITY, POWER_LIMIT, EQUALITY = range(3)
TINY = 1e-300


class Shape(NamedTuple):
    """What the problems of a stack share.

    Attributes:
        starts: The first row of each local form, and the end of the last.
        owners: The local form of each row.
        forms: `(tones, local forms)`: the form that each adds to.
        upper: Each form's bound: -1, 0 or 1.
        kinds: For each form that is a constraint, `INEQUALITY`, `POWER_LIMIT` or `EQUALITY`.
        copies: For each of those, how many tones have one of their own; 1 if they all add to it.
        levels: The level that each form bounds, or -1. A level is a margin or a rate in the objective.
        rates: For each form, 1 if it stands for a rate, `log(1 + SINR)`; otherwise 0.
        one_sided: For each constraint, whether it is an inequality.
        back_off: `(2, constraints)`: the share of the back-off by which each is tightened; and the part of
            that which counts only as far as interference dominates the noise.
        set_starts: Local set `j` holds the antennas `set_entries[set_starts[j]:set_starts[j + 1]]`.
        sets: `(tones, local sets)`: the set that each adds to.
        tones: The tone of each block.
        views: For each block, which of `Data.rows` it sees. Blocks with the same antennas share a view.
        frames: The same for `Data.reduced`.
        sizes: How many entries of each block are in use. The others stay 0.
        antennas: `(views, width)`: the antenna of each entry.
        modulus: `NO_MODULUS`, `FREE_MODULUS`, or its fixed value.
        objective: `MIN_POWER`, `MAX_MARGIN`, `MAX_RATE` or `MAX_LOG_RATE`.
        cost: The form that is minimised in place of the power, or -1.
        anchor: An equality that decides the scale of the point, or -1.
    """

    starts: Index
    owners: Index
    forms: Index
    upper: Real
    kinds: Index
    copies: Index
    levels: Index
    rates: Real
    one_sided: Mask
    back_off: Real
    set_starts: Index
    set_entries: Index
    sets: Index
    tones: Index
    views: Index
    frames: Index
    sizes: Index
    antennas: Index
    modulus: float
    objective: int
    cost: int
    anchor: int


class Data(NamedTuple):
    """What differs between the problems of a stack. Axis 0 counts them.

    Attributes:
        rows: `F`, for each view.
        basis: For each frame, orthonormal rows `Q` that span the rows as the unknowns see them; none if that
            is the whole space.
        reduced: Those rows times `Q^H`.
        weights: `D`, as `(items, blocks, rows)`.
        loading: `L`, as `(items, blocks, local forms)`.
        limits: `(items, sets)`.
        slopes: `(items, forms)`: the factor on the level that a form bounds.
        priorities: `(items, levels)`: each level's weight in the objective.
        targets: `(items, links)`, for links that are means of terms.
    """

    rows: Real
    basis: Real
    reduced: Real
    weights: Real
    loading: Real
    limits: Real
    slopes: Real
    priorities: Real
    targets: Real


class Values(NamedTuple):
    """What the steps compute for one item. A block has one column, or several in a relaxation.

    Attributes:
        state: See the names below.
        beams: The beams' unknowns, `(columns, 2, inputs)`. `phases` follow them in one vector.
        sent: The weights, which are `beams` unless an analog stage lies between.
        beam_slopes: Half the merit's gradient against `beams`; likewise `phase_slopes` and `sent_slopes`.
        beam_step: What the preconditioner is applied to, with `phase_step`.
        columns: The adjoint of the rows; `expand` is that of the basis, and `spanned` that of `reduced`.
        images: `F @ sent`. `pulls` is half the merit's gradient against them.
        by_row: `(tones, 2, rows)`: the rows' raising and lowering parts, and later their slopes.
        raising: For each form, the sum of squares that raises it; `lowering` is the one that lowers it.
        above: `raising` with its share of the bound; likewise `below`. They are the sides of the logarithm.
        raising_slope: The merit's slope against `raising`; likewise `lowering_slope`.
        bend: The merit's curvature in every row of a form; `raising_bend` and `lowering_bend` along its sums.
        strength: The most that unit power can add to each form.
        energy: `(blocks, width)`: the squared entries. `entry_slopes` is the merit's slope against them.
        powers: Each block's sum of `energy`.
        by_antenna: `(tones, antennas + 1)`, as room.
        excess: Each constraint's value. `shifted` includes its level and its back-off.
        y: Each constraint's multiplier. `force` is the next one, and `multipliers` that of the QCQP.
        stiffness: Each constraint's penalty.
        levels: `(3, levels)`: their best values, and room.
        shares: For each form that bounds a level, what a common stream adds to its rate.
        curvature: `(blocks, rows)`: what each row adds to the preconditioner; `ridges` is the rest.
        factors: The preconditioner's Cholesky factors. `in_span` and `spare` are room for applying them.
    """

    beams: Real
    beam_slopes: Real
    beam_step: Real
    phases: Real
    phase_slopes: Real
    phase_step: Real
    sent: Real
    sent_slopes: Real
    state: Real
    columns: Real
    expand: Real
    spanned: Real
    images: Real
    pulls: Real
    by_row: Real
    raising: Real
    lowering: Real
    above: Real
    below: Real
    raising_slope: Real
    lowering_slope: Real
    bend: Real
    raising_bend: Real
    lowering_bend: Real
    strength: Real
    energy: Real
    entry_slopes: Real
    powers: Real
    by_antenna: Real
    excess: Real
    shifted: Real
    y: Real
    force: Real
    multipliers: Real
    stiffness: Real
    levels: Real
    shares: Real
    curvature: Real
    ridges: Real
    factors: Real
    in_span: Real
    spare: Real


# The entries of `Values.state`. The descent sets the first three, and the steps set the others.
STOP, PENALTY, BACK_OFF = range(3)
POWER, MERIT, PRICE, UNIT, POWER_SLOPE = range(3, 8)  # `PRICE` is what the back-off adds to the merit
SCALE, COST, VIOLATION, RESIDUAL, FORCES = range(8, 13)
FIRST_LOADED = 13  # no earlier local form has a loading
SHORTFALL = 14  # 1 over the least scale that meets the floors on rates with a common stream
STATE_SIZE = 15

# The chains of steps.
LOAD, MEASURE, FIRST_SCALE, STIFFEN, EVALUATE, GRADIENT = range(6)
FACTORISE, PRECONDITION, UPDATE, CORRECT, JUDGE = range(6, 11)
