"""A cleared round as columns of figures, for any market: from `figures`, or else read out of `report`."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from wnv_env.game.market import Figures, Market, Measures
from wnv_env.numerics.arrays import Array, State, take


class Describer:
    """Gives every role's `payoff`, `payment` and `share`, beside the market's own figures."""

    def __init__(self, market: Market) -> None:
        self.market = market
        places = {party: index for index, party in enumerate(market.parties)}
        self._places: dict[str, Any] = {}  # where a role's agents are in `holdings`, or −1
        for name, role in market.roles.items():
            own = [places.get(agent, -1) for agent in role.agents]
            is_run = own[0] >= 0 and own == list(range(own[0], own[-1] + 1))
            self._places[name] = slice(own[0], own[-1] + 1) if is_run else np.array(own)
        self._holders = dict.fromkeys(party.rpartition("_")[0] for party in market.parties)  # their roles
        self._has_warned = False

    def figures(self, cleared: State) -> Figures:
        """Return the market's own figures."""
        return self.market.figures(cleared) or _read_reports(self.market, cleared)[0]

    def sum_rate_bps(self, figures: Figures) -> Array | None:
        """Return what all users receive: as the market gives it, or else its parties' `rate_bps` added up."""
        if "sum_rate_bps" in figures.market:
            return figures.market["sum_rate_bps"]
        rates = [figures.agents.get(role, {}).get("rate_bps") for role in self._holders]
        if not rates or any(own is None for own in rates):
            return None
        return sum(np.add.reduce(own, axis=1) for own in rates)  # type: ignore[arg-type,return-value]

    def users(self, cleared: State) -> dict[str, Array]:
        """Return what each user got, in arrays of shape `(rows, slots)`."""
        found = self.market.user_figures(cleared)
        return _read_reports(self.market, cleared)[1] if found is None else found

    def agents(self, role: str, cleared: State, measures: Measures, figures: Figures) -> dict[str, Array]:
        """Return a role's figures, in arrays of shape `(rows, agents)`."""
        payoffs, places = cleared[self.market.roles[role].reward_key], self._places[role]
        shares = measures.holdings[:, places]
        if not isinstance(places, slice):
            shares = np.where(places >= 0, shares, 0.0)
        own = figures.agents.get(role, {})
        if "payment" in own:
            payments = own["payment"]
        elif any("payment" in others for others in figures.agents.values()):
            payments = np.zeros(payoffs.shape)  # a seller
        else:
            payments = self._pro_rata(shares, measures)
        return {"payoff": payoffs, "payment": payments, "share": shares, **own}

    def _pro_rata(self, shares: Array, measures: Measures) -> Array:
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"The {self.market.name} market reports no `payment`, so it is taken to be each holder's "
                "part of the revenue. That is exact only at one common price: return it from `figures`.",
                stacklevel=2,
            )
        return shares * (measures.revenue / np.maximum(measures.holdings.sum(axis=1), 1e-300))[:, None]


def _numbers(record: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    """Yield a record's numbers. Those of a list are named `key.0` onwards."""
    for key, value in record.items():
        if isinstance(value, Real | np.bool_):
            yield key, float(value)
        elif isinstance(value, list | tuple | np.ndarray):
            yield from _numbers({f"{key}.{index}": item for index, item in enumerate(np.atleast_1d(value))})


def _by_agent(market: Market, report: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Split a report into what is the market's, and what is each agent's or party's."""
    whole, by_agent = {}, defaultdict[str, dict[str, Any]](dict)
    buyers = market.roles["mvno"].agents if "mvno" in market.roles else market.parties
    for key, value in report.items():
        role = market.roles.get(key) or market.roles.get(key.removesuffix("s"))
        items = [value] if isinstance(value, Mapping) else value
        count = len(items) if isinstance(items, list | tuple) or np.ndim(items) else 0
        names = role.agents if role else buyers if count == len(buyers) else market.parties
        if count != len(names) or key == "users":
            whole[key] = value
            continue
        for name, item in zip(names, items, strict=True):
            by_agent[name] |= item if isinstance(item, Mapping) else {key: item}
    return whole, by_agent


def _read_reports(market: Market, cleared: State) -> tuple[Figures, dict[str, Array]]:
    """Call `report` on each row, and gather its numbers. What a row does not give is NaN."""
    rows, figures, users = len(cleared["round"]), Figures({}, {}), dict[str, Array]()
    seats = {
        agent: (role, index) for role in market.roles.values() for index, agent in enumerate(role.agents)
    }

    def fill(columns: dict[str, Array], shape: tuple[int, ...], at: Any, record: Mapping[str, Any]) -> None:
        for name, number in _numbers(record):
            if name not in columns:
                columns[name] = np.full(shape, np.nan)
            columns[name][at] = number

    for row in range(rows):
        state = take(cleared, np.array([row]))
        whole, by_agent = _by_agent(market, market.report(state))
        fill(figures.market, (rows,), row, whole)
        for name, record in by_agent.items():
            if name in seats:
                role, index = seats[name]
                fill(figures.agents.setdefault(role.name, {}), (rows, len(role.agents)), (row, index), record)
            else:
                fill(figures.market, (rows,), row, {f"{name}.{key}": value for key, value in record.items()})
            if isinstance(listed := record.get("users"), list) and name in market.parties:
                is_own = (market.owners(state)[0] == market.parties.index(name)) & (state["users"][0] > 0.0)
                for slot, user in zip(np.flatnonzero(is_own), listed, strict=False):
                    fill(users, cleared["users"].shape, (row, user.get("user", slot)), user)
    return figures, users
