"""Write a measured figure with its interval, the same way in a terminal, a notebook and a report."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

REGRETS = ("regret", "settled_regret", "nash_conv")
DELAY_PERCENTILES = {"median_delay_rounds": 0.5, "p95_delay_rounds": 0.95, "p99_delay_rounds": 0.99}
AGENT_FIGURES = ("settled_regret", "regret", "payoff", "reference_payoff")

_FRACTIONS = {"regret", "settled_regret", "nash_conv", "welfare_lost", "utilisation", "delivered_in_time"}
_FRACTIONS |= {"lasting_gain", "welfare_change", "revenue_change"}
_NEGLIGIBLE = 5e-6

TITLES = {
    "settled_regret": "settled regret",
    "regret": "regret",
    "nash_conv": "nash_conv",
    "lasting_gain": "lasting gain",
    "welfare_lost": "welfare lost",
    "welfare": "welfare",
    "revenue": "revenue",
    "sum_rate_bps": "sum rate (Mbit/s)",
    "fairness": "fairness",
    "utilisation": "utilisation",
    "payoff": "payoff",
    "reference_payoff": "reference's payoff",
    "payoff_gap": "difference",
}


def scale_of(name: str) -> float:
    """Return what turns a figure into the unit that it is shown in: per cent, or that of its title."""
    return 100.0 if name in _FRACTIONS else 1e-6 if name == "sum_rate_bps" else 1.0


def figure(figures: Mapping[str, Any], name: str) -> str:
    """Return `figures[name]` with its interval: its ends where it is lopsided, or else a half-width."""
    if name not in figures["ci95"]:
        return ""
    if figures[name] is None:  # a ratio without a denominator, such as a delay where nothing was delivered
        return "none"
    is_fraction = name in _FRACTIONS
    value, interval, scale = figures[name], figures["ci95"][name], scale_of(name)
    unit, half_width = "%" * is_fraction, 0.0 if interval is None else (interval[1] - interval[0]) / 2.0
    if is_fraction and abs(value) < _NEGLIGIBLE:
        return "0%"
    digits = (2 if is_fraction else 3) - math.floor(math.log10(abs(value) * scale or 1.0))
    places = (
        0
        if name in DELAY_PERCENTILES and float(value).is_integer()
        else min(max(digits, 0), 3 if is_fraction else 6)
    )
    text = f"{value * scale:,.{places}f}{unit}"
    if name in (*REGRETS, *DELAY_PERCENTILES) and interval is not None:
        low, high = (f"{end * scale:,.{places}f}" for end in interval)
        return text if low == high else f"{text} [{low}, {high}]"
    spread = round(half_width * scale, places)
    return text + (f" ± {spread:,.{places}f}" if spread else "")


def title_of(name: str) -> str:
    """Return the heading of a figure."""
    return TITLES.get(name, re.sub(r" (rounds|s|hz|bits)$", r" (\1)", name.replace("_", " ")))


def service_names(agents: Mapping[str, Any]) -> list[str]:
    """Return the names of those figures of some agents that only their market has."""
    return list(dict.fromkeys(name for own in agents.values() for name in own["ci95"] if name not in TITLES))


def html_table(
    caption: str, titles: Iterable[str], rows: Iterable[Iterable[str]], classes: Sequence[str] = ()
) -> str:
    """Return a table whose text stays text. `classes` has a CSS class for each row, if any."""
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    body = "".join(
        (f'<tr class="{classes[index]}">' if classes else "<tr>")
        + "".join(f"<td>{escape(cell)}</td>" for cell in row)
        + "</tr>"
        for index, row in enumerate(rows)
    )
    return f"<table><caption>{escape(caption)}</caption><tr>{head}</tr>{body}</table>"


def evaluation_html(scores: Mapping[str, Any]) -> str:
    """Return an evaluation's figures, each role's, each agent's service, and the notes."""
    caption = f"{scores['market']}, {scores['episodes']} episodes of {scores['rounds']} rounds"
    rows = [[title, figure(scores, name)] for name, title in TITLES.items() if name in scores["ci95"]]
    parts = [html_table(caption, ["", "mean, 95% interval"], rows)]
    for caption, whose, names in (
        ("By role", scores["roles"], AGENT_FIGURES),
        ("Service", scores["agents"], service_names(scores["agents"])),
    ):
        if names:
            rows = [[who, *(figure(own, name) for name in names)] for who, own in whose.items()]
            parts.append(html_table(caption, ["", *map(title_of, names)], rows))
    return "".join(parts + [f"<p>Note: {escape(note)}</p>" for note in scores["notes"]])
