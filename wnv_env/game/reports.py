"""From a market's figures for all rows to the nested report of the first row, which `solve` gives."""

from typing import Any

import numpy as np

from wnv_env.numerics.arrays import Array, State, records
from wnv_env.radio import Network


def party_reports(figures: dict[str, Array], users: list[list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """Return a dict for each party, with its `users`. Figures such as `bids.power` make a list `bids`."""
    reports: list[dict[str, Any]] = [{} for _ in users]
    for name, values in figures.items():
        stem, is_listed, _ = name.partition(".")
        for report, value in zip(reports, values[0], strict=True):
            report[stem] = [*report.get(stem, ()), value] if is_listed else value
    return [report | {"users": own} for report, own in zip(reports, users, strict=True)]


def user_reports(network: Network, state: State, figures: dict[str, Array]) -> list[list[dict[str, Any]]]:
    """Return for each party a dict for each of its active users."""
    active = np.flatnonzero(state["users"][0] > 0.0)
    by_party = np.split(active, np.searchsorted(active, network.first[1:-1]))
    return [records({name: values[0, slots] for name, values in figures.items()}) for slots in by_party]
