"""The arithmetic of the built-in models, compiled.

Links have shape `(rows, sites, slots)` and users `(rows, slots)`. Logarithms, exponentials and sines of whole
arrays are left to NumPy between two kernels, as it takes several at once. An argument named `fresh…` holds
this round's draws, and is overwritten with the result.
"""

import numpy as np

from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline

NEPERS_PER_DB = float(np.log(10.0) / 10.0)
_MAX_SNR = 10.0 ** (limits.MAX_SNR_DB / 10.0)


@inline
def _squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


# Movement


@bare_kernel
def spread_over_ring(
    uniforms: Array, cosines: Array, sines: Array, inner_m2: float, outer_m2: float, position_m: Array
) -> None:
    """Place users uniformly between two squared radii. The arrays are flat."""
    for user in range(len(uniforms)):
        distance_m = np.sqrt(inner_m2 + (outer_m2 - inner_m2) * uniforms[user])
        position_m[user] = complex(distance_m * cosines[user], distance_m * sines[user])


@bare_kernel
def walk(from_m: Array, waypoint_m: Array, speed: Array, round_s: float, to_m: Array, arrived: Array) -> None:
    """Move users towards their waypoints, and mark those who arrive. The arrays are flat."""
    for user in range(len(from_m)):
        ahead_m = waypoint_m[user] - from_m[user]
        left_m, step_m = np.sqrt(_squared(ahead_m)), speed[user] * round_s
        arrived[user] = step_m >= left_m
        part = 1.0 if step_m >= left_m else step_m / left_m
        to_m[user] = from_m[user] + complex(ahead_m.real * part, ahead_m.imag * part)


# Shadowing and fading


@bare_kernel
def log_correlations(from_m: Array, to_m: Array, decorrelation_m: float, out: Array) -> None:
    """Give the logarithm of Gudmundson's correlation between two positions. The arrays are flat."""
    per_m = -1.0 / decorrelation_m
    for user in range(len(from_m)):
        out[user] = np.sqrt(_squared(to_m[user] - from_m[user])) * per_m


@bare_kernel
def mix_shadowing(before_db: Array, correlations: Array, drawn_db: Array, after_db: Array) -> None:
    """Keep each user's correlation of its shadowing, and make up the variance with fresh values."""
    rows, sites, slots = before_db.shape
    for row in range(rows):
        for site in range(sites):
            for slot in range(slots):
                kept = correlations[row, slot]
                new_db = np.sqrt(1.0 - kept * kept) * drawn_db[row, site, slot]
                after_db[row, site, slot] = kept * before_db[row, site, slot] + new_db


@bare_kernel
def mix_fading(before: Array, kept: float, fresh: Array, power: Array) -> None:
    """Do the same for complex amplitudes, and give their power. The arrays are flat."""
    new = np.sqrt(1.0 - kept * kept)
    for link in range(len(fresh)):
        real = kept * before[link].real + new * fresh[link].real
        imaginary = kept * before[link].imag + new * fresh[link].imag
        fresh[link], power[link] = complex(real, imaginary), real * real + imaginary * imaginary


# Traffic


@bare_kernel
def daily_load(day_start: Array, rounds: Array, day: tuple[float, float, float], load: Array) -> None:
    """Give each row's load, for a day of `(rounds, night load, peak load)`."""
    day_rounds, night, peak = day
    for row in range(len(load)):
        load[row] = night + (peak - night) * np.sin(np.pi * (day_start[row] + rounds[row] / day_rounds)) ** 2


@bare_kernel
def who_may_switch(
    subscribers: Array, awake: Array, load: Array, churn: float, trials: Array, chances: Array
) -> None:
    """List those who may arrive, with each row's chance, and below them those who may leave."""
    rows, slots = awake.shape
    for row in range(rows):
        chances[row], chances[rows + row] = churn * load[row], churn * max(1.0 - load[row], 0.0)
        for slot in range(slots):
            trials[row, slot] = np.int64(subscribers[row, slot]) - awake[row, slot]
            trials[rows + row, slot] = awake[row, slot]


@bare_kernel
def switch(before: Array, switches: Array, first: Array, awake: Array, users: Array) -> None:
    """Add the arrivals and take off the departures below them. A party left with nobody keeps one user."""
    rows, slots = before.shape
    for row in range(rows):
        for slot in range(slots):
            count = before[row, slot] + switches[row, slot] - switches[rows + row, slot]
            awake[row, slot], users[row, slot] = count, count
        for party in range(len(first) - 1):
            anyone = 0
            for slot in range(np.uint64(first[party]), np.uint64(first[party + 1])):
                anyone |= awake[row, slot]
            if not anyone:
                users[row, first[party]] = 1.0


# From positions to SNRs, in three steps on one array of links


@bare_kernel
def squared_distances(
    position_m: Array, sites_m: Array, least_m2: float, reference_m2: float, links: Array
) -> None:
    """Give each link's squared length, in units of the reference distance."""
    (rows, sites, slots), per_m2 = links.shape, 1.0 / reference_m2
    for row in range(rows):
        for site in range(sites):
            site_m = sites_m[site]
            for slot in range(slots):
                squared_m2 = _squared(position_m[row, slot] - site_m)
                links[row, site, slot] = (least_m2 if squared_m2 < least_m2 else squared_m2) * per_m2


@bare_kernel
def log_gains(
    links: Array, path: tuple[float, float], shadowing_db: Array, given_db: Array, offset_db: Array
) -> None:
    """Turn the log10 of squared lengths into the natural logarithm of gains.

    `path` is the loss's exponent and its reference in dB. `given_db` is NaN for users without a given gain,
    and `offset_db` may have one row for all.
    """
    (rows, sites, slots), (exponent, reference_db) = links.shape, path
    for row in range(rows):
        own = min(row, len(offset_db) - 1)
        for site in range(sites):
            for slot in range(slots):
                gain_db = (
                    shadowing_db[row, site, slot] - 5.0 * exponent * links[row, site, slot] - reference_db
                )
                gain_db = gain_db if np.isnan(given_db[slot]) else given_db[slot]
                links[row, site, slot] = NEPERS_PER_DB * (gain_db + offset_db[own, 0, slot])


@bare_kernel
def faded_snrs(links: Array, fading: Array, snr_per_gain: Array) -> None:
    """Turn gains into SNRs, within the limits. `snr_per_gain` has a row for each site, or one for all."""
    rows, sites, slots = links.shape
    for row in range(rows):
        for site in range(sites):
            scale = snr_per_gain[min(site, len(snr_per_gain) - 1), 0]
            for slot in range(slots):
                snr = links[row, site, slot] * fading[row, site, slot] * scale
                snr = 1.0 / _MAX_SNR if snr < 1.0 / _MAX_SNR else snr
                links[row, site, slot] = _MAX_SNR if snr > _MAX_SNR else snr
