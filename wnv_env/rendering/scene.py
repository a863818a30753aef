"""What a frame shows, read from any market's generic interface. Text and pictures both draw this."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from wnv_env.game.market import Market
from wnv_env.numerics.arrays import Array, State

COLOURS = (
    "#3b7dd8",
    "#f08a24",
    "#2ca25f",
    "#d9434e",
    "#8f63c9",
    "#17b0c4",
    "#e377c2",
    "#b5b521",
    "#a0674b",
    "#2f5d7c",
)
SPARE_COLOURS = ("#22272e", "#a3195b", "#c99700", "#0b6b57", "#4527a0")  # for prices that are no party's
GREY = "#8c929c"
MAX_NAMED = len(COLOURS)  # further parties are shown as one group, and further prices are left out
MAX_DRAWN_USERS = 2_000
MAX_GAUGES = 2
HISTORY_ROUNDS = 128


class Past(NamedTuple):
    """One cleared round's prices. `equilibrium` is NaN if nothing supplied it."""

    round: int
    prices: Array
    equilibrium: Array


class Group(NamedTuple):
    """A party, or all parties beyond the named ones, with its active users and its share of the supply."""

    name: str
    colour: str
    users: int
    share: float


class Gauge(NamedTuple):
    """One of `Market.gauges`, with a value for each of `Scene.groups`."""

    name: str
    values: Array


class Curve(NamedTuple):
    """One price or bid in each of `Scene.past_rounds`."""

    name: str
    colour: str
    played: Array
    equilibrium: Array


@dataclass(frozen=True)
class Scene:
    """One frame.

    Attributes:
        round: How many rounds have cleared. At 0, nothing is held and the curves are empty.
        totals: Welfare and revenue, as text.
        position_m: The active slots that are drawn, as complex numbers.
        counts: How many users each of those slots holds.
        members: Each of those slots' index in `groups`, or −1 for nobody's.
        unserved: How many active users are nobody's.
        price_count: How many prices the market has, which may be more than `curves`.
    """

    title: str
    round: int
    rounds: int
    totals: str
    radius_m: float
    square: bool
    sites_m: Array
    position_m: Array
    counts: Array
    members: Array
    groups: list[Group]
    gauges: list[Gauge]
    unserved: int
    past_rounds: Array
    curves: list[Curve]
    price_count: int

    @property
    def progress(self) -> str:
        """The round and the length of the episode, as text."""
        return f"round {self.round:,} of {self.rounds:,}"

    @property
    def reach_m(self) -> float:
        """The half-width of a square that holds the cell and every base station."""
        return float(max(self.radius_m, *np.abs(self.sites_m.real), *np.abs(self.sites_m.imag)))

    @property
    def unsold(self) -> float:
        """The share of the supply that no party holds."""
        return max(1.0 - sum(group.share for group in self.groups), 0.0)

    @property
    def fullest_gauge(self) -> float:
        """The highest value of any gauge, or 1 while all are empty."""
        top = max((float(gauge.values.max()) for gauge in self.gauges), default=0.0)
        return top if top > 1e-300 else 1.0

    @property
    def has_equilibrium(self) -> bool:
        """Whether there is an equilibrium to draw."""
        return any(np.isfinite(curve.equilibrium).any() for curve in self.curves)


def number(value: float) -> str:
    """Write a value in at most ten characters, with an exponent only if it is very large or small."""
    return f"{value:,.0f}" if 1_000.0 <= abs(value) < 1e6 else f"{value:.4g}"


def amount(value: float) -> str:
    """Write a gauge's value in at most six characters."""
    size = abs(value)
    return format(value, ".2f" if size < 9.99 else ".1f" if size < 99.9 else ".0f" if size < 9e4 else ".0e")


def shorten(text: str, width: int) -> str:
    """Fit a name on one line of `width` characters. Both ends stay, because either may tell names apart."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[len(text) - (width - 1) // 2 :]}"


def _groups(market: Market, owners: Array, users: Array, holdings: Array) -> list[Group]:
    names = market.parties
    counts = np.bincount(owners[owners >= 0], users[owners >= 0], len(names))
    groups = [
        Group(name, colour, round(count), float(share))
        for name, colour, count, share in zip(names, COLOURS, counts, holdings, strict=False)
    ]
    if (rest := len(names) - MAX_NAMED) > 0:
        name = f"{rest} others" if rest > 1 else names[-1]
        groups.append(Group(name, GREY, round(counts[MAX_NAMED:].sum()), float(holdings[MAX_NAMED:].sum())))
    return groups


def _gauges(market: Market, state: State) -> list[Gauge]:
    firsts = np.arange(min(len(market.parties), MAX_NAMED + 1))  # the last group takes all further parties
    gauges = [Gauge(name, np.add.reduceat(own[0], firsts)) for name, own in market.gauges(state).items()]
    return gauges[:MAX_GAUGES]


def _curves(market: Market, history: Sequence[Past]) -> list[Curve]:
    """Give a price whose name begins with a party's that party's colour, and any other a spare one."""
    names = market.price_names[:MAX_NAMED]
    own = dict(zip(market.parties, COLOURS, strict=False))
    spare = cycle(SPARE_COLOURS)
    played = np.reshape([past.prices for past in history], (len(history), len(names)))
    equilibrium = np.reshape([past.equilibrium for past in history], played.shape)
    return [
        Curve(name, own.get(name.partition(" ")[0]) or next(spare), played[:, index], equilibrium[:, index])
        for index, name in enumerate(names)
    ]


def make_scene(market: Market, state: State, history: Sequence[Past], title: str, rounds: int) -> Scene:
    """Describe the first row of `state`: the last round of `history` as it cleared, or an episode's start."""
    holdings, totals = np.zeros(len(market.parties)), ""
    if history:
        measures = market.measures(state)
        holdings = measures.holdings[0]
        totals = f"welfare {number(measures.welfare[0])}   revenue {number(measures.revenue[0])}"
    users, owners = state["users"][0], market.owners(state)[0]
    drawn = np.flatnonzero(users > 0.0)
    if len(drawn) > MAX_DRAWN_USERS:
        drawn = drawn[np.linspace(0, len(drawn) - 1, MAX_DRAWN_USERS).astype(int)]
    return Scene(
        title=title,
        round=history[-1].round if history else 0,
        rounds=rounds,
        totals=totals,
        radius_m=market.scenario.cell_radius_m,
        square=market.network.square,
        sites_m=market.network.sites_m,
        position_m=state["position_m"][0, drawn],
        counts=users[drawn],
        members=np.minimum(owners[drawn], MAX_NAMED),
        groups=_groups(market, owners, users, holdings),
        gauges=_gauges(market, state),
        unserved=round(users[owners < 0].sum()),
        past_rounds=np.array([past.round for past in history]),
        curves=_curves(market, history),
        price_count=len(market.price_names),
    )
