# %% [markdown]
# # Lab 9. Uncertain channels
#
# A transmitter never knows a channel. It has an estimate, which is noisy, or old, or only computed from a
# position. A design that just meets its targets on the estimates then misses them about half the time.
#
# **Aims.** After this lab you can
#
# - design a beam that holds for every channel near an estimate, and say when there is none;
# - choose how near, from what you know of the error;
# - compare a guarantee for the worst case with one for a probability, and with one for a rate.
#
# Write the body of each function, and run the `check` below it. Allow about an hour. This lab builds on
# labs 1 and 5, and uses CVXPY as lab 3 does.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import beamkit as bk
from beamkit.labs import check

array, cap = bk.LinearArray(8), 0.01
h, g = array.steering(0), array.steering(10)  # the estimates for a user and for a radar
link = bk.Scenario.from_channels([h], sinr_db=0, noise_power=1, primary_channels=g, max_interference=cap)
nominal = bk.design(link)
nominal

# %% [markdown]
# ## The worst channel
#
# Let the true channel be $h + e$, where all that you know is $\lVert e \rVert \le r \lVert h \rVert$. These
# channels fill a *ball*, and $r$ is its relative *radius*. By the Cauchy-Schwarz inequality, $e w$ can be any
# complex number with
#
# $$|e w| \le r\, \lVert h \rVert\, \lVert w \rVert .$$
#
# ### Exercise 9.1: the range of the received power
#
# Return the least and the greatest $|(h + e) w|^2$ in the ball. Draw the disc around $h w$ first: it may
# contain the origin.


# %%
def power_range(h, w, radius):
    """(least, greatest) watts, from h (antennas,) and w (antennas,)."""
    # BEGIN SOLUTION
    centre, reach = abs(h @ w), radius * np.linalg.norm(h) * np.linalg.norm(w)
    return max(centre - reach, 0) ** 2, (centre + reach) ** 2
    # END SOLUTION


# %%
if check("9.1", power_range):
    w, radii = nominal.weights[:, 0], np.linspace(0, 0.2, 21)
    errors = bk.channels.rayleigh(1000, 8, seed=0)
    errors *= np.linalg.norm(g) / np.linalg.norm(errors, axis=1, keepdims=True)  # as long as g
    worst = np.array([power_range(g, w, radius)[1] for radius in radii])
    drawn = np.array([(abs((g + radius * errors) @ w) ** 2).max() for radius in radii])
    _, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    ax.plot(100 * radii, bk.to_db(worst / cap), label="the worst channel")
    ax.plot(100 * radii, bk.to_db(drawn / cap), "--", label="the worst of 1,000 random ones")
    ax.set(xlabel="Radius (%)", ylabel="Interference over the cap (dB)", title="The design for the estimates")
    ax.legend()

# %% [markdown]
# ## A robust beam
#
# Ask that the user receives at least 1 W, and the radar at most $\eta$, for every channel in their balls. The
# phase of $w$ is free, so let $h w$ be real. The infinitely many constraints then become two convex ones:
#
# $$\mathrm{Re}(h w) - r \lVert h \rVert \lVert w \rVert \ge 1 , \qquad
#   |g w| + r \lVert g \rVert \lVert w \rVert \le \sqrt\eta .$$
#
# ### Exercise 9.2: the robust beam of minimum power
#
# Use `cp.Variable(len(h), complex=True)`, `cp.real`, `cp.abs` and `cp.norm`. If the problem is infeasible,
# the variable's value is `None`: return zeros then.


# %%
def robust_beam(h, g, cap, radius):
    """w, (antennas,). Both balls have the same relative radius."""
    # BEGIN SOLUTION
    w = cp.Variable(len(h), complex=True)
    signal = cp.real(h @ w) - radius * np.linalg.norm(h) * cp.norm(w)
    leak = cp.abs(g @ w) + radius * np.linalg.norm(g) * cp.norm(w)
    cp.Problem(cp.Minimize(cp.norm(w)), [signal >= 1, leak <= np.sqrt(cap)]).solve()
    return np.zeros(len(h)) if w.value is None else w.value
    # END SOLUTION


# %% [markdown]
# With several beams there is no such convex form. beamkit adds the worst channel of each ball as one more
# receiver, designs again, and repeats until no channel breaks the design. Here both must agree.

# %%
if check("9.2", robust_beam):
    azimuths = np.linspace(4, 18, 281)
    _, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    for radius in (0, 0.04, 0.075, 0.1):
        w = robust_beam(h, g, cap, radius)
        design = bk.design(link.replace(error_radius=radius, primary_error_radius=radius))
        yours = f"{np.linalg.norm(w) ** 2:.4f} W" if w.any() else "infeasible"
        theirs = f"{design.power:.4f} W" if design.found else design.status
        print(f"Radius {radius:5.1%}: yours {yours}, beamkit {theirs}")
        if w.any():
            ax.plot(azimuths, bk.to_db(abs(array.steering(azimuths) @ w) ** 2 / cap), label=f"{radius:.1%}")
    ax.axhline(0, color="k", linewidth=0.8)
    ax.axvline(10, color="k", linestyle=":")
    ax.set(xlabel="Azimuth (°)", ylabel="Power over the cap (dB)", ylim=(-30, 20), title="Near the radar")
    ax.legend(title="Radius")

# %% [markdown]
# ## How large is the ball?
#
# Suppose that the radar's direction is known only to some tenths of a degree. The ball must hold every
# channel $c$ that it may have. But $c$ and $e^{j\phi} c$ receive the same power from any beam, so it is
# enough that the ball holds one of these. Turn each $c$ by the phase that brings it nearest to the estimate.
#
# ### Exercise 9.3: the radius that covers some channels


# %%
def covering_radius(estimate, channels):
    """The smallest relative radius, from estimate (antennas,) and channels (count, antennas)."""
    # BEGIN SOLUTION
    turns = np.exp(-1j * np.angle(channels @ estimate.conj()))
    distances = np.linalg.norm(turns[:, None] * channels - estimate, axis=1)
    return distances.max() / np.linalg.norm(estimate)
    # END SOLUTION


# %%
if check("9.3", covering_radius):
    for spread in (0.2, 0.5, 1.0):
        possible = array.steering(10 + np.linspace(-spread, spread, 9))
        radius = covering_radius(g, possible)
        in_ball = link.replace(primary_error_radius=radius)
        sampled = bk.Scenario.from_channels(
            [h], sinr_db=0, noise_power=1, primary_channels=possible, max_interference=cap
        )
        ball, directions = (
            f"{it.power:.3f} W" if it.found else it.status for it in map(bk.design, (in_ball, sampled))
        )
        print(f"±{spread}° is a radius of {radius:5.1%}. The ball: {ball}. Those directions: {directions}.")

# %% [markdown]
# ## Gaussian error
#
# An estimate from pilots has Gaussian error, which no ball contains. Let each of the $N$ entries of $e$ have
# the variance $\varepsilon \lVert h \rVert^2 / N$. Then
#
# $$\frac{N}{\varepsilon} \cdot \frac{\lVert e \rVert^2}{\lVert h \rVert^2}$$
#
# is a sum of $N$ exponential variables of mean 1, and has the distribution `stats.gamma(N)`. If the error
# leaves a ball with the probability $p$, a design for that ball has an *outage* of at most $p$: that is the
# probability that a user misses its target.
#
# ### Exercise 9.4: the radius for an outage


# %%
def gaussian_radius(variance, num_antennas, outage):
    """The relative radius that the error exceeds with the probability outage. The variance is ε."""
    # BEGIN SOLUTION
    return np.sqrt(variance * stats.gamma(num_antennas).ppf(1 - outage) / num_antennas)
    # END SOLUTION


# %% [markdown]
# Compare four designs for two groups. `channel_error` alone meets the targets on average. With `max_outage`,
# beamkit raises each target until random draws confirm that outage.

# %%
H, variance = bk.channels.rayleigh(4, 8, seed=2), 0.01
cell = bk.Scenario.from_channels(H, groups=2, sinr_db=10, noise_power=1)
noisy = cell.replace(channel_error=variance)

if check("9.4", gaussian_radius):
    requests = {
        "the estimates": cell,
        "the mean SINR": noisy,
        "5% outage": noisy.replace(max_outage=0.05),
        "a ball for 5%": cell.replace(error_radius=gaussian_radius(variance, 8, 0.05)),
    }
    deviations = np.sqrt(variance * (abs(H) ** 2).mean(axis=1, keepdims=True))
    true = H + deviations * bk.channels.rayleigh(4, 8, num_draws=10_000, seed=0)
    _, ax = plt.subplots(figsize=(8, 4), layout="constrained")
    for name, request in requests.items():
        design = bk.design(request)
        wanted, unwanted = (abs(true[:, 0] @ design.weights) ** 2).T  # at user 0
        sinr_db = bk.to_db(wanted / (unwanted + 1))
        ax.ecdf(sinr_db, label=f"{name}: {design.power:.1f} W, outage {(sinr_db < 10).mean():.1%}")
    ax.axvline(10, color="k", linestyle=":")
    ax.set(xlabel="True SINR of user 0 (dB)", ylabel="Share of draws below", yscale="log", ylim=(1e-3, 1.2))
    ax.legend(title="Designed for", loc="center left", bbox_to_anchor=(1, 0.5))

# %% [markdown]
# ## A rate that can be achieved
#
# If a codeword sees many independent errors, no single one decides. A receiver that knows only the estimate
# can count all that arrives through the error as noise, *also from its own beam*. With an error of variance
# $v$ in each entry, user $k$ then achieves $\log_2(1 + \mathrm{SINR}_k)$, where
#
# $$\mathrm{SINR}_k = \frac{|h_k w_k|^2}{\sum_{i \ne k} |h_k w_i|^2 + v \sum_i \lVert w_i \rVert^2
#   + \sigma^2} .$$
#
# ### Exercise 9.5: achievable rates


# %%
def achievable_rates(H, W, variance, noise_power):
    """(users,) bit/s/Hz, from the estimates H (users, antennas) and W (antennas, users)."""
    # BEGIN SOLUTION
    powers = abs(H @ W) ** 2
    signal = powers.diagonal()
    rest = powers.sum(axis=1) - signal + variance * np.linalg.norm(W) ** 2 + noise_power
    return np.log2(1 + signal / rest)
    # END SOLUTION


# %%
if check("9.5", achievable_rates):
    crowd, watts = bk.channels.rayleigh(8, 8, seed=0), np.geomspace(1, 1e4, 9)
    sums = []
    for power in watts:
        exact = bk.Scenario.from_channels(crowd, groups="unicast", noise_power=1, max_power=power)
        trusting, aware = (bk.design(exact.replace(error_covariance=v), goal="sum-rate") for v in (None, 0.1))
        achieved = [achievable_rates(crowd, it.weights, 0.1, 1.0).sum() for it in (trusting, aware)]
        sums.append([trusting.objective, *achieved])
    _, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
    labels = ["promised by the estimates", "achieved by that design", "designed with error_covariance"]
    ax.semilogx(watts, sums, label=labels)
    ax.set(xlabel="Total power (W)", ylabel="Sum rate (bit/s/Hz)", title="An error of variance 0.1")
    ax.legend()

# %% [markdown]
# ## Questions
#
# 1. Why do 1,000 random errors of full length stay below the worst case? Which $e$ is the worst for the
#    radar? Would the difference grow with 64 antennas?
# 2. Show that there is no robust beam beyond some radius, whatever the power and wherever the radar is. Does
#    a perfect null on the estimate help?
# 3. At ±1° the ball has no design, but the directions themselves have one. Why?
# 4. The ball for 5% gives far less than 5% outage, and needs more power. Why? When would you still choose it?
# 5. Why do the achieved rates stop rising with the power? What should you improve instead?

# %% [markdown] tags=["solution"]
# **Answers.**
#
# 1. The worst $e$ is parallel to $w^H$, with the phase that adds to $g w$. A random $e$ has on average only
#    $1/N$ of its power in that direction, so with more antennas, random trials miss the worst case by more.
# 2. The user needs $(1 - r) \lVert h \rVert \lVert w \rVert \ge 1$, and the radar needs
#    $r \lVert g \rVert \lVert w \rVert \le \sqrt\eta$, even with $g w = 0$. Here the two channels are equally
#    strong, so $r / (1 - r) \le \sqrt\eta = 0.1$, or $r \le 9.1\%$. The power that the null itself needs
#    lowers that limit further.
# 3. The directions lie on a curve, and a wider null covers it. The ball also holds errors in all other
#    dimensions, including the one along the beam, which no null removes. Use what you know of the error.
# 4. Most errors outside the ball do no harm, since they do not point the worst way. Choose the ball where the
#    error has a limit but no known distribution, or where you must prove that a cap always holds.
# 5. The noise $v \sum_i \lVert w_i \rVert^2$ grows with the signal, so the SINR has a ceiling. Only a better
#    estimate, or more antennas, can raise it. The design that knows this gains a little, by accepting some
#    interference in place of nulls that the error fills anyway.
