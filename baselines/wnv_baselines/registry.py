"""The table of each market's baselines, and which of their short cuts hold under its rules."""

import warnings
from functools import partial

from wnv_baselines import numerical
from wnv_baselines.baselines import Baseline, Baselines
from wnv_baselines.checking.short_cuts import REFERENCE, short_cut_faults
from wnv_baselines.markets import BUILT_IN
from wnv_env import InputError, Market
from wnv_env.game.market import SHORT_CUTS
from wnv_env.tasks.registry import market_type

_BASELINES: dict[str, type[Baselines]] = dict(BUILT_IN)
_OWN_SHORT_CUTS = "best_responses", "ideal_payoffs", "best_in_hindsight"
_FAULTS: dict[tuple[type, type, str], dict[str, str]] = {}

_WITHOUT = {
    "best_responses": "Under these rules regret comes from a search by play, and so is a lower bound.",
    "ideal_payoffs": (
        "Under these rules regret counts only what an agent gains alone. A refusal to trade may be an "
        "equilibrium, so compare welfare too."
    ),
}
_ONE_ROUND = (
    "Moves here reach into later rounds, but regret is not in hindsight: it counts only the gain within one "
    "round, so a policy that plans ahead scores worse than it is. Compare payoffs, or register baselines "
    "with a `best_in_hindsight` for these rules."
)


class _Table(dict[str, Baseline]):
    """A class's table, with `numerical`. It pickles as that class, since a strategy may be a closure."""

    def __init__(self, kind: type[Baselines]) -> None:
        super().__init__({numerical.NAME: numerical.NUMERICAL} | kind.table)
        self.kind = kind

    def __reduce__(self) -> tuple[type, tuple[type]]:
        return _Table, (self.kind,)


def register_baselines(market: str, baselines: type[Baselines]) -> None:
    """Give a registered market analytic baselines. Without any, it has its parent's, and `numerical`."""
    market_type(market)
    if market in _BASELINES:
        raise InputError(f"The market {market!r} has its baselines already.")
    _BASELINES[market] = baselines


def registered_baselines(market: str) -> type[Baselines] | None:
    """Return the baselines that were registered for this very market."""
    return _BASELINES.get(market)


def _baselines_type(market: str) -> type[Baselines]:
    """Return the baselines that were registered for a market, or else for its nearest parent."""
    names = (vars(kind).get("name") for kind in market_type(market).__mro__)
    return next((_BASELINES[name] for name in names if name in _BASELINES), Baselines)


def _holds(market: str, author: type) -> bool:
    """Return whether a class of baselines was first registered for these rules."""
    homes = (name for name, kind in _BASELINES.items() if issubclass(kind, author))
    return author is Baselines or market_type(market).has_rules_of(market_type(next(homes, market)))


def _outdated(market: str) -> list[str]:
    """Return the short cuts of a market's baselines that were written for other rules."""
    parents = _baselines_type(market).__mro__
    authors = {name: next(kind for kind in parents if name in vars(kind)) for name in _OWN_SHORT_CUTS}
    return [name for name, author in authors.items() if not _holds(market, author)]


def _give_up(baselines: Baselines, name: str) -> None:
    """Have a market and its baselines do without a short cut."""
    market, own = baselines.market, vars(baselines)
    if name == REFERENCE:
        baselines.is_solved = baselines.is_equilibrium = False
        own["caveat"] = partial(Baselines.caveat, baselines)
    elif name in SHORT_CUTS:
        default = getattr(Market, name)
        vars(market)[name] = partial(default, market) if callable(default) else default
    elif name != "best_in_hindsight":
        own[name] = partial(getattr(Baselines, name), baselines)
        baselines.notes += (_WITHOUT[name],)
    elif baselines.in_hindsight:
        own["in_hindsight"], baselines.is_equilibrium = False, False
        baselines.doubts += (_ONE_ROUND,)


def unchecked_baselines(market: Market) -> Baselines:
    """Return a market's baselines, less the short cuts that were written for other rules."""
    kind = _baselines_type(market.name)
    baselines = kind(market)
    vars(baselines)["table"] = table = _Table(kind)
    for name in _outdated(market.name):
        _give_up(baselines, name)
    reference = table[baselines.reference]
    authors = [
        own
        for own in kind.__mro__
        if any(reference is known for known in vars(own).get("table", {}).values())
    ]
    if authors and not _holds(market.name, authors[-1]):
        _give_up(baselines, REFERENCE)
        baselines.older = baselines.reference
        if market.name not in _BASELINES and not kind.in_hindsight:
            baselines.reference, baselines.is_solved, baselines.is_equilibrium = numerical.NAME, True, True
    if kind is Baselines and market.discount > 0.0:
        baselines.doubts += (_ONE_ROUND,)
    return baselines


def baselines_of(market: Market) -> Baselines:
    """Return the baselines of a market's scenario.

    At first use, the short cuts of a user's market are held against its rules. From then on, `market` and its
    baselines do without those that fail.
    """
    baselines = unchecked_baselines(market)
    if market.name not in BUILT_IN:
        key = type(market), type(baselines), market.scenario.model_dump_json(exclude={"rounds"})
        if key not in _FAULTS:
            _FAULTS[key] = short_cut_faults(market, unchecked_baselines)
        for name, fault in _FAULTS[key].items():
            _give_up(baselines, name)
            warnings.warn(f"{fault} Until then, the rules are used instead.", stacklevel=2)
    return baselines


def usual_baselines(market: Market) -> list[str]:
    """Return the baselines that a benchmark enters. `numerical` is slow, so it must be the reference."""
    reference = unchecked_baselines(market).reference
    return [name for name in list_baselines(market.name) if name != numerical.NAME or name == reference]


def list_baselines(market: str) -> dict[str, bool]:
    """Return the names of a market's baselines, each with whether it is informed (or else local)."""
    kind = _baselines_type(market)
    names = {name: own.informed for name, own in kind.table.items()} | {"constant": False, "random": False}
    in_hindsight = kind.in_hindsight and "best_in_hindsight" not in _outdated(market)
    return names if in_hindsight or numerical.NAME in names else names | {numerical.NAME: True}
