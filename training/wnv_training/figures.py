"""Write a measured figure with its interval, the same way in the terminal and in the report."""

import math
from collections.abc import Mapping
from typing import Any

_FRACTIONS = {"regret", "settled_regret", "nash_conv", "welfare_lost", "utilisation"}
_NEGLIGIBLE = 5e-6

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
    """Return `figures[name]` with the half-width of its interval. Fractions are shown in per cent."""
    is_fraction = name in _FRACTIONS
    value, interval, scale = figures[name], figures["ci95"][name], 100.0 if is_fraction else 1.0
    unit, half_width = "%" * is_fraction, 0.0 if interval is None else (interval[1] - interval[0]) / 2.0
    if is_fraction and abs(value) < _NEGLIGIBLE:
        return "0%"
    digits = (2 if is_fraction else 3) - math.floor(math.log10(abs(value) * scale or 1.0))
    places = min(max(digits, 0), 3 if is_fraction else 6)
    spread = round(half_width * scale, places)
    return f"{value * scale:,.{places}f}{unit}" + (f" ± {spread:,.{places}f}" if spread else "")
