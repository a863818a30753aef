"""Write a measured figure with its interval, the same way in the terminal and in the report."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from wnv_baselines.registry import baselines_of
from wnv_baselines.scoring.scores import REGRETS
from wnv_env import Scenario
from wnv_env.tasks import load_market

_FRACTIONS = {"regret", "settled_regret", "nash_conv", "welfare_lost", "utilisation", "delivered_in_time"}
_NEGLIGIBLE = 5e-6

IN_HINDSIGHT = (
    "Regret here is in hindsight, over whole episodes: no policy that cannot see the future reaches 0."
)

TITLES = {
    "settled_regret": "settled regret",
    "regret": "regret",
    "nash_conv": "nash_conv",
    "welfare_lost": "welfare lost",
    "welfare": "welfare",
    "revenue": "revenue",
    "fairness": "fairness",
    "utilisation": "utilisation",
    "payoff": "payoff",
    "reference_payoff": "reference's payoff",
    "payoff_gap": "difference",
}


def figure(figures: Mapping[str, Any], name: str) -> str:
    """Return `figures[name]` with its interval: a regret's ends, or a half-width. Fractions are in %."""
    if figures[name] is None:  # a ratio without a denominator, such as a delay where nothing was delivered
        return "none"
    is_fraction = name in _FRACTIONS
    value, interval, scale = figures[name], figures["ci95"][name], 100.0 if is_fraction else 1.0
    unit, half_width = "%" * is_fraction, 0.0 if interval is None else (interval[1] - interval[0]) / 2.0
    if is_fraction and abs(value) < _NEGLIGIBLE:
        return "0%"
    digits = (2 if is_fraction else 3) - math.floor(math.log10(abs(value) * scale or 1.0))
    places = min(max(digits, 0), 3 if is_fraction else 6)
    text = f"{value * scale:,.{places}f}{unit}"
    if name in REGRETS and interval is not None:
        low, high = (f"{end * scale:,.{places}f}" for end in interval)
        return text if low == high else f"{text} [{low}, {high}]"
    spread = round(half_width * scale, places)
    return text + (f" ± {spread:,.{places}f}" if spread else "")


def kind_of(row: Mapping[str, Any]) -> str:
    """Return what kind of policy a row of the leaderboard is about, in words."""
    return {True: "replaying learner", False: "plain learner"}.get(row["replays"], row["kind"])


def title_of(name: str) -> str:
    """Return the heading of a figure."""
    return TITLES.get(name, re.sub(r" (rounds|s|hz|bits)$", r" (\1)", name.replace("_", " ")))


def service_names(agents: Mapping[str, Any]) -> list[str]:
    """Return the names of those figures of some agents that only their market has."""
    return list(dict.fromkeys(name for own in agents.values() for name in own["ci95"] if name not in TITLES))


def in_hindsight(scenario: Scenario) -> bool:
    """Return whether a scenario's regret is measured over whole episodes."""
    return baselines_of(load_market(scenario)).in_hindsight


def remarks(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return each note of one task's leaderboard rows once, with the policies that it is about."""
    about: dict[str, list[str]] = {}
    for row in rows:
        for note in row["notes"]:
            about.setdefault(note, []).append(row["policy"])
    return [note if len(own) == len(rows) else f"{', '.join(own)}: {note}" for note, own in about.items()]
