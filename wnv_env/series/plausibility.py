"""Notice numbers that cannot be what they are taken for: a logger's marks, a wrong unit, a wrong column."""

import re
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_env.series.cells import words

Quantity: TypeAlias = Literal["snr", "load"]

_SNR_NAME = re.compile(r"sinr|snir|snr|cinr|\b(?:sir|cnr)\b|signal to (?:noise|interference)")
_POWER_NAME = re.compile(
    r"rsrp|rssi|rscp|rx ?lev|dbm|\b(?:rss|rcpi|power|pwr|dbw)\b|signal (?:strength|level)"
)
_OTHER_NAME = re.compile(r"rsrq|\b(?:cqi|mcs|asu|path ?loss)\b|^time(?: ?stamp)?(?: m?s)?$")

_RARE_DB = 90.0  # no receiver reports an SNR this far from 0 dB
_APART_DB = 30.0  # a lone value this far from all others is no fade
_POWER_DB = -40.0  # no link works below this SNR, and nearly every received power in dBm lies there

# What loggers write for "unknown": the ends of integer types, also in tenths, and rows of nines.
_ENDS = [2.0**bits - 1.0 for bits in (7, 8, 15, 16, 24, 28, 31, 32, 63, 64)]
_ENDS += [2.0**31, 2.0**32, -(2.0**7), -(2.0**15), -(2.0**31), -(2.0**63)]
_NINES = [round(10.0**digits - last, 2) for digits in range(2, 16) for last in (1.0, 0.1, 0.01)]
_MARKS = np.array([*_ENDS, *(end / 10.0 for end in _ENDS if abs(end) > 3e4), *_NINES])
_SURE_MARK = 2.0**28 - 1.0  # from here on, no measurement hits a mark by chance


class Doubt(NamedTuple):
    """What is wrong with a series, or with the value in `row`. `marks` are values that may mean "unknown"."""

    text: str
    row: int | None = None
    marks: tuple[float, ...] = ()
    is_certain: bool = False


def doubt_about(values: Array, name: str, quantity: Quantity | None, unit: str | None) -> Doubt | None:
    """Return the gravest doubt about a column. If its `quantity` is unknown, its name or `unit` may tell."""
    name = " ".join(words(name))
    if quantity == "load":
        if (values < 0.0).any():
            return _about(values, values < 0.0, "is negative, which a load cannot be.", is_certain=True)
        return _stray_marks(values) or _lone_peak(values) or _recurring(values, in_db=False)
    is_power = _POWER_NAME.search(name) and np.median(values) < 0.0
    if not (quantity or unit or _SNR_NAME.search(name) or is_power):
        return _stray_marks(values) or _recurring(values, in_db=True)
    doubt = _as_ratio(values, name) if unit == "linear" else _as_decibels(values, name, unit)
    if doubt and doubt.is_certain:
        return doubt
    return _by_name(name) or doubt or _recurring(values, in_db=unit != "linear")


def _by_name(name: str) -> Doubt | None:
    if _SNR_NAME.search(name):
        return None
    if _POWER_NAME.search(name):
        return Doubt("looks like a power in dBm by its name, not an SNR. Choose the SNR or SINR column.")
    if other := _OTHER_NAME.search(name):
        return Doubt(f"holds {other[0]!r} by its name, not an SNR. Choose the SNR or SINR column.")
    return None


def _about(values: Array, which: Array, text: str, is_certain: bool = False) -> Doubt:
    """Return a doubt about the first of some values, which may all be marks if they are few."""
    distinct = np.unique(values[which])
    return Doubt(text, int(which.argmax()), tuple(distinct) if len(distinct) <= 3 else (), is_certain)


def _are_marks(values: Array) -> Array:
    rounded = np.isclose(np.abs(values), 2.0**31, rtol=2e-6) | np.isclose(values, 2.0**32, rtol=2e-6)  # by %g
    return np.isin(values, _MARKS) | np.isin(-values, _MARKS) | rounded | (np.abs(values) > 9e18)


def _stray_marks(values: Array) -> Doubt | None:
    """Doubt marks that tower over the rest. Up to 127 they are common as honest counts and percentages."""
    sizes = np.abs(values)
    marks = _are_marks(values) & (sizes > 127.0)
    peak = sizes[~marks].max(initial=0.0)
    stray = marks & (sizes > 1.5 * peak) & (peak > 0.0 or sizes > 1000.0)
    stray |= marks & (sizes >= _SURE_MARK) & (np.isin(sizes, _ENDS) | (sizes > peak))
    if not stray.any():
        return None
    is_certain = sizes[stray].max() > (100.0 * peak or _SURE_MARK)
    text = 'looks like a logger\'s mark for "unknown"' + (
        f", as other values reach only {peak:g}." if 0.0 < peak < sizes[stray].min() else "."
    )
    return _about(values, stray, text, bool(is_certain))


def _recurring(values: Array, in_db: bool) -> Doubt | None:
    """Doubt one exact value that recurs far from the rest. A load of 0 is honest, so it is left out."""
    kept = values if in_db else values[values > 0.0]
    distinct, counts = np.unique(kept, return_counts=True)
    if len(distinct) < 4:
        return None
    levels = kept if in_db else 10.0 * np.log10(kept)
    is_fine = in_db and (kept != kept.round()).any()  # whole dB and counts recur by chance
    least_db = 3.0 if is_fine else 10.0
    for value in (distinct[counts.argmax()], distinct[0], distinct[-1]):
        own, rest = levels[kept == value], levels[kept != value]
        low, middle, high = np.percentile(rest, [25, 50, 75])
        held = np.percentile(np.diff(np.flatnonzero(np.diff(rest))), 90)  # the rows that one sample may fill
        near = (np.abs(rest - own[0]) < max(least_db, (high - low) / 2.0)).sum()
        is_far = len(own) >= max(3, 2 * (held + near)) and abs(own[0] - middle) > max(least_db, high - low)
        is_spike = is_fine and value == 0.0 and len(own) >= 10 * counts[distinct != value].max()
        if is_far or is_spike:
            usual = np.median(kept[kept != value])
            text = f"recurs in {len(own):,} of {len(values):,} rows, while others lie around {usual:g}."
            return _about(values, values == value, text)
    return None


def _lone_peak(load: Array) -> Doubt | None:
    highest = load == load.max()
    rest = load[~highest].max(initial=0.0)
    if not 0.0 < 1000.0 * rest < load.max():
        return None
    return _about(load, highest, "is over 1,000 times any other load, and load is scaled to its peak.")


def _as_ratio(ratios: Array, name: str) -> Doubt | None:
    if (ratios < 0.0).any():
        text = "is negative, which a power ratio cannot be. If the column is in dB, drop `unit`."
        return _about(ratios, ratios < 0.0, text, is_certain=True)
    if doubt := _stray_marks(ratios):
        return doubt
    if (beyond := ratios > 10.0 ** (limits.MAX_SNR_DB / 10.0)).any():
        return _about(ratios, beyond, f"is over {limits.MAX_SNR_DB:g} dB, which no SNR is.", is_certain=True)
    if "db" in name.split():
        return Doubt('is in dB by its name, but `unit` is "linear". If it is in dB, drop `unit`.')
    if (ratios == 0.0).any():
        return _about(ratios, ratios == 0.0, f"is replayed as no signal at all, −{limits.MAX_SNR_DB:g} dB.")
    return _as_power(10.0 * np.log10(ratios))


def _as_decibels(snr_db: Array, name: str, unit: str | None) -> Doubt | None:
    sizes, marks = np.abs(snr_db), _are_marks(snr_db)
    may_be_ratios = unit is None and bool((snr_db[~marks] >= 0.0).all())
    as_ratios = ' If the column holds power ratios, set `unit = "linear"`.' if may_be_ratios else ""
    if (beyond := sizes > limits.MAX_SNR_DB).any():
        if not (beyond & ~marks).any():
            text = 'cannot be an SNR in dB, and looks like a logger\'s mark for "unknown".'
            return _about(snr_db, beyond, text, is_certain=True)
        power = " The column looks like a power in dBm." if np.median(snr_db) < _POWER_DB else ""
        return _about(snr_db, beyond & ~marks, f"cannot be an SNR in dB.{as_ratios}{power}", is_certain=True)
    rare = sizes >= _RARE_DB
    if rare.any() and (marks[rare].all() or len(np.unique(snr_db[rare])) == 1):
        rest = snr_db[~rare]
        is_apart = len(rest) and sizes[rare].min() - np.abs(rest).max() >= _APART_DB and not _as_power(rest)
        if is_apart or marks.all():
            hint = as_ratios if snr_db.min() >= 0.0 else ""
            return _about(snr_db, rare, f"is far from any usual SNR in dB.{hint}")
    return _as_power(snr_db) if unit else _other_unit(snr_db, name.split(), may_be_ratios)


def _other_unit(snr_db: Array, name: list[str], may_be_ratios: bool) -> Doubt | None:
    top = snr_db.max()
    is_skewed = top >= _RARE_DB or top > max(60.0, 5.0 * np.median(snr_db)) or 0.0 < top < 0.01
    if may_be_ratios and "db" not in name and (is_skewed or {"lin", "linear"} & set(name)):
        return Doubt(
            f"looks like power ratios, from {snr_db.min():g} to {top:g}, but is read as dB. "
            'Set `unit = "linear"` to convert it, or `unit = "db"` if it is in dB.'
        )
    if snr_db.min() < 0.0 and top >= _RARE_DB and not _as_power(snr_db):
        return Doubt(
            f"reaches {top:g}, far above any usual SNR in dB. If the logger counts tenths of a dB, divide "
            'the column by 10. Set `unit = "db"` if it is in dB.'
        )
    return _as_power(snr_db)


def _as_power(snr_db: Array) -> Doubt | None:
    if (median := np.median(snr_db)) > _POWER_DB:
        return None
    return Doubt(
        f"looks like a power in dBm, such as RSRP or RSSI, not an SNR: its median is {median:.0f} dB. "
        "Choose the SNR or SINR column."
    )
