# %% [markdown]
# # Lab 10. Overload, bands and the MCS
#
# An array can keep only so many groups apart. With more, the cell is *overloaded*: interference limits every
# rate, and more power does not help. This lab tries three remedies, and ends with what a base station must
# decide last: the modulation and coding scheme (MCS) of each group.
#
# **Aims.** After this lab you can
#
# - serve too many groups by time sharing, by a common stream, or on different parts of a band;
# - compute the rate of a codeword that spans unequal subcarriers;
# - choose its MCS, and explain why that carries less than Shannon's formula says.
#
# Write the body of each function, and run the `check` below it. Allow about an hour. This lab builds on
# labs 1 and 7.

# %%
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special

import beamkit as bk
from beamkit.labs import check

FAIR = {"goal": "max-min-rate", "effort": "fast"}
H, groups = bk.channels.rayleigh(8, 3, seed=1), np.arange(8) // 2  # four groups of two, on three antennas
cell = bk.Scenario.from_channels(H, groups=groups, noise_power=1, max_power=1000)
for power in (10, 1000, 100_000):
    print(f"{power:7} W: {bk.design(cell.replace(max_power=power), **FAIR).objective:.2f} bit/s/Hz per group")

# %% [markdown]
# ## Time sharing
#
# A beam from $N$ antennas can have nulls on $N - 1$ users, and here each beam disturbs six. So let the groups
# take turns. In slot $s$ some of them are served, group $g$ at the rate $R_{sg}$, and the slot gets the share
# $t_s$ of the time. The shares that maximise the lowest mean rate $z$ solve a linear program:
#
# $$\max\; z \quad \text{subject to} \quad \sum_s t_s R_{sg} \ge z \;\text{ for every } g , \qquad
#   \sum_s t_s = 1 , \qquad t \ge 0 .$$
#
# ### Exercise 10.1: the shares of the slots
#
# Use `optimize.linprog`. It minimises, and keeps all unknowns at 0 or above.


# %%
def time_shares(rates):
    """(slots,), from rates (slots, groups)."""
    # BEGIN SOLUTION
    slots, count = rates.shape
    cost = np.append(np.zeros(slots), -1)  # the unknowns are t, then z
    below = np.column_stack([-rates.T, np.ones(count)])
    total = [np.append(np.ones(slots), 0)]
    return optimize.linprog(cost, A_ub=below, b_ub=np.zeros(count), A_eq=total, b_eq=[1]).x[:-1]
    # END SOLUTION


# %% [markdown]
# Offer it one slot for each of the 15 sets of groups. `bk.schedule` solves the same program, but designs new
# slots as it goes, also with unequal rates.

# %%
if check("10.1", time_shares):
    sets = [list(chosen) for size in range(1, 5) for chosen in combinations(range(4), size)]
    rates = np.zeros((len(sets), 4))
    for row, chosen in zip(rates, sets, strict=True):
        row[chosen] = bk.design(cell.select(users=np.isin(groups, chosen)), **FAIR).rates
    shares = time_shares(rates)
    for slot in np.flatnonzero(shares > 0.01):
        print(f"{shares[slot]:4.0%} of the time: groups {sets[slot]}, at {rates[slot].max():.2f} bit/s/Hz")
    plan = bk.schedule(cell, **FAIR)
    print(f"The lowest mean rate is {(shares @ rates).min():.2f}, and beamkit's {plan.rates.min():.2f}.")
    bk.plots.schedule(plan)

# %% [markdown]
# ## Rate splitting
#
# Or add one more beam, with a *common stream* that carries a part of each group's message. Every user decodes
# it first, with all the private streams as noise, so its rate is that of the worst user in the cell. Each
# user then subtracts it, and decodes its group's private stream as before.
#
# ### Exercise 10.2: the common rate and the private rates
#
# The common beam is the last column of $W$. A group's private rate is that of its worst user.


# %%
def split_rates(H, W, groups, noise_power):
    """(common, private): one number and (groups,), in bit/s/Hz. W is (antennas, groups + 1)."""
    # BEGIN SOLUTION
    powers = abs(H @ W) ** 2
    rest = powers[:, :-1].sum(axis=1) + noise_power
    common = np.log2(1 + powers[:, -1] / rest).min()
    signal = powers[np.arange(len(H)), groups]
    each = np.log2(1 + signal / (rest - signal))
    return common, np.array([each[groups == group].min() for group in range(W.shape[1] - 1)])
    # END SOLUTION


# %%
if check("10.2", split_rates):
    split = bk.design(cell.replace(common_stream=True), **FAIR)
    common, private = split_rates(H, split.weights, groups, 1.0)
    print(f"Private rates {private.round(2)}, and a common rate of {common:.2f}.")
    print(f"Shared out, that gives the groups {split.rates.round(2)} bit/s/Hz.")

    snr_db, lowest = np.arange(0, 41, 10), []
    for power in bk.from_db(snr_db):
        plain = cell.replace(max_power=power)
        designs = [bk.design(it, **FAIR) for it in (plain, plain.replace(common_stream=True))]
        lowest.append([it.rates.min() for it in (*designs, bk.schedule(plain, **FAIR))])
    _, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    ax.plot(snr_db, lowest, "o-", label=["one slot", "a common stream", "time sharing"])
    ax.set(xlabel="Power over noise (dB)", ylabel="Lowest rate (bit/s/Hz)", title="4 groups, 3 antennas")
    ax.legend()

# %% [markdown]
# ## A band
#
# A carrier has many subcarriers, and echoes give each its own channel. Each *block* of adjacent subcarriers
# gets its own beamformer, and one codeword spans them all. A user's rate is then the mean of
# $\log_2(1 + \mathrm{SINR})$ over the subcarriers, so good ones make up for bad ones.
#
# ### Exercise 10.3: the SINRs in a band
#
# Subcarrier $f$ uses `W[f // block]`. The last block may be short.


# %%
def band_sinr(H, W, block, groups, noise_power):
    """(users, subcarriers) ratios. H is (subcarriers, users, antennas), W (blocks, antennas, groups)."""
    # BEGIN SOLUTION
    powers = abs(H @ W[np.arange(len(H)) // block]) ** 2
    signal = powers[:, np.arange(len(groups)), groups]
    return (signal / (powers.sum(axis=2) - signal + noise_power)).T
    # END SOLUTION


# %%
offsets = 360e3 * np.arange(-24, 24)  # 48 resource blocks of 5G, with one channel each
channels = bk.channels.rayleigh(8, 3, frequency_offsets=offsets, delay_spread="100 ns", seed=1)
carrier = bk.Scenario.from_band(channels, block=2, groups=groups, noise_power=1, max_power=100)
band = bk.design(carrier, **FAIR)

if check("10.3", band_sinr):
    sinr = band_sinr(channels, band.weights, 2, groups, 1.0)
    print("The users' rates:", np.log2(1 + sinr).mean(axis=1).round(2))
    print("The groups' rates, from beamkit:", band.rates.round(2))
    _, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
    mesh = ax.pcolormesh(offsets / 1e6, range(8), np.log2(1 + sinr))
    plt.colorbar(mesh, label="bit/s/Hz")
    ax.set(xlabel="Offset from the carrier (MHz)", ylabel="User", title="The groups take turns in frequency")

# %% [markdown]
# ## The effective SINR
#
# A codeword uses one modulation on all its subcarriers, and a symbol of $m$ bits carries at most $m$,
# however high its SINR. The *mutual information* $I_m(\mathrm{SINR})$ says how many it does carry. The
# codeword decodes about as well as on a flat channel with the same mean information, whose SINR is the
# *effective SINR*:
#
# $$I_m(\mathrm{SINR}_\text{eff}) = \frac1F \sum_f I_m(\mathrm{SINR}_f) .$$


# %%
def information_curve(bits):
    """Rising SINRs in dB, and the information in the bits of one Gray-labelled QAM symbol at each."""
    grid_db, levels = np.arange(-40, 3 * bits + 7, 0.25), np.arange(2 ** (bits // 2))  # of I, and of Q
    labels = (levels ^ levels >> 1)[:, None] >> np.arange(bits // 2) & 1
    noise, weights = special.roots_hermite(30)  # to average over Gaussian noise
    spacing, lost = np.sqrt(bk.from_db(grid_db) / (2 * levels.var()))[:, None, None], 0
    for sent in levels:
        likelihoods = np.exp(-((spacing * (sent - levels) + noise[:, None]) ** 2))
        right = likelihoods @ (labels == labels[sent]) / likelihoods.sum(axis=2, keepdims=True)
        lost -= np.log2(right).sum(axis=2) @ weights / (len(levels) * np.sqrt(np.pi))
    return grid_db, bits - 2 * lost


CURVES = {bits: information_curve(bits) for bits in (2, 4, 6)}
_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
shown_db = np.linspace(-10, 25, 141)
for name, curve in zip(("QPSK", "16QAM", "64QAM"), CURVES.values(), strict=True):
    ax.plot(shown_db, np.interp(shown_db, *curve), label=name)
ax.plot(shown_db, np.log2(1 + bk.from_db(shown_db)), "k--", label="Shannon")
ax.set(xlabel="SINR (dB)", ylabel="Bits per symbol", title="Mutual information")
ax.legend()
plt.show()

# %% [markdown]
# ### Exercise 10.4: the effective SINR
#
# `np.interp` reads such a curve in either direction, and keeps its end values outside it.


# %%
def effective_sinr_db(sinr_db, grid_db, information):
    """(users,) dB, from sinr_db (users, subcarriers) and one modulation's curve."""
    # BEGIN SOLUTION
    mean = np.interp(sinr_db, grid_db, information).mean(axis=1)
    return np.interp(mean, information, grid_db)
    # END SOLUTION


# %%
if check("10.4", effective_sinr_db):
    for bits, curve in CURVES.items():
        (effective,) = effective_sinr_db(np.array([[0.0, 20.0]]), *curve)
        print(f"Half at 0 dB and half at 20 dB, with {bits} bits per symbol: {effective:.1f} dB")

# %% [markdown]
# ## Choosing the MCS
#
# An MCS is a modulation and a code rate, and their product is its *efficiency* in bit/s/Hz. It needs an
# effective SINR of at least its *threshold*; lab 6 measures one. A group's MCS must suit all its users.
#
# ### Exercise 10.5: the best MCS of a group
#
# Return the position of the most efficient row that every user decodes, or -1 if there is none. The rows may
# be in any order. A user's effective SINR depends on the modulation, so it is given for each row.


# %%
def best_mcs(effective_db, table):
    """A row of table (rows, 3), which has bits, code rate and threshold. effective_db is (rows, users)."""
    # BEGIN SOLUTION
    bits, code_rates, thresholds_db = table.T
    decodes = effective_db.min(axis=1) >= thresholds_db
    return np.argmax(decodes * bits * code_rates) if decodes.any() else -1
    # END SOLUTION


# %% [markdown]
# These are some of the schemes of 5G, with the SINRs at which a short codeword fails one time in ten. Choose
# for each group twice: for a codeword on the whole band, as `bk.select_mcs` does, and for one on only the
# group's best subcarriers. The last column is the most that this gives, per hertz of the whole band.

# %%
TABLE = np.array(
    [
        *[(2, 0.12, -5.4), (2, 0.25, -2.4), (2, 0.44, 0.7), (2, 0.59, 2.5)],
        *[(4, 0.33, 3.6), (4, 0.42, 5.2), (4, 0.54, 7.2), (4, 0.64, 8.8)],
        *[(6, 0.46, 9.8), (6, 0.55, 11.7), (6, 0.65, 13.7), (6, 0.75, 15.6), (6, 0.85, 17.6)],
    ]
)


def efficiency(sinr):
    """That of the best MCS, for one group's SINRs (users, subcarriers)."""
    effective_db = np.array([effective_sinr_db(bk.to_db(sinr), *CURVES[bits]) for bits in TABLE[:, 0]])
    row = best_mcs(effective_db, TABLE)
    return TABLE[row, 0] * TABLE[row, 1] if row >= 0 else 0.0


if check("10.5", best_mcs) and check("10.4", effective_sinr_db) and check("10.3", band_sinr):
    sinr, choice = band_sinr(channels, band.weights, 2, groups, 1.0), bk.select_mcs(band, TABLE)
    print("Group  Shannon  Whole band  (beamkit)  Subcarriers  Only there")
    for group in range(4):
        own = sinr[groups == group]
        ranked = own[:, np.argsort(-np.log1p(own).mean(axis=0))]
        part, count = max((n / 48 * efficiency(ranked[:, :n]), n) for n in range(1, 49))
        print(
            f"{group:5}{band.rates[group]:9.2f}{efficiency(own):12.2f}{choice.efficiency[group]:11.2f}"
            f"{count:13}{part:12.2f}"
        )

# %% [markdown]
# With the whole table of 5G, the choice is:

# %%
print(bk.select_mcs(band, "nr-64qam"))

# %% [markdown]
# ## Questions
#
# 1. With time sharing, the rate keeps rising with the power, and in one slot it does not. Why? How many of
#    these groups can share a slot with no interference at all?
# 2. Which stream gets most of the power in `split`? Why does its rate keep rising with the power? What must a
#    receiver do that it need not do under time sharing?
# 3. Design the band again with `block=48`, and with `block=1`. Explain the rates.
# 4. Why is the effective SINR of QPSK lower than that of 64QAM, on the same subcarriers?
# 5. On the whole band, the MCS carries far less than Shannon's rate. Name three causes. Which one does the
#    last column remove, and what must the users be told for that?

# %% [markdown] tags=["solution"]
# **Answers.**
#
# 1. In one slot, more power raises the interference as much as the signal. Three antennas can null two users,
#    which is one other group. So two groups can share a slot, with SINRs in proportion to the power.
# 2. The common stream gets nearly all. Its SINR is its power over that of the private streams, which are kept
#    far weaker, and once it is subtracted it disturbs nobody. Each receiver must decode it, encode it again
#    and subtract it, which needs a good estimate of the channel.
# 3. With one block, the same beams must suit all channels, and no group can be left out anywhere: the rate
#    falls below that of one flat channel. Smaller blocks follow the channels better, so `block=1` gives the
#    most. They need more pilots and more weights to send to the radio.
# 4. QPSK carries no more at 20 dB than at 10 dB, so the good subcarriers cannot make up for the bad ones.
# 5. A short code needs more SINR than Shannon's limit; the table has steps; and one modulation must serve
#    subcarriers with a high SINR and others with none, where its symbols are lost. The last column sends no
#    symbols there. The users must be told which blocks are theirs, as a scheduler in 5G does.
