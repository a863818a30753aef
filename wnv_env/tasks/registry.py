"""The table of markets, their presets, and their Gymnasium and PettingZoo ids."""

import re
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

import gymnasium
import pettingzoo

from wnv_env.game.market import Market
from wnv_env.guards.errors import InputError, suggest
from wnv_env.scenario import Scenario

_MARKETS: dict[str, type[Market]] = {}


def _title(name: str) -> str:
    return re.sub(r"[^\w.-]|_", "", name.title())


def gymnasium_id(market: str, role: str, preset: str = "") -> str:
    """Return the Gymnasium id of a seat, such as `wnv/KellyMvno-v0` or `wnv/KellyMvnoVaried-v0`."""
    return f"wnv/{_title(market)}{_title(role)}{_title(preset)}-v{market_type(market).version}"


def pettingzoo_id(market: str) -> str:
    """Return the PettingZoo id of a market, such as `wnv/Kelly-v0`."""
    return f"wnv/{_title(market)}-v{market_type(market).version}"


def seat_ids(market: str) -> dict[str, tuple[str, str]]:
    """Return the role and the preset of each Gymnasium id: a short one for a role, and one a preset."""
    kind, ids = market_type(market), {}
    for role, default in kind.seats.items():
        ids[gymnasium_id(market, role)] = role, default
        for preset in _presets(market):
            if preset not in kind.empty_seats.get(role, ()):
                ids[gymnasium_id(market, role, preset)] = role, preset
    return ids


def register_market(market: type[Market]) -> None:
    """Make a `Market` subclass known: its presets become tasks, and it gets Gymnasium and PettingZoo ids.

    A subclass of another market needs a `name` of its own. It inherits that market's presets and baselines.
    """
    if market.name in _MARKETS:
        raise InputError(f"A market named {market.name!r} is registered already: choose another name.")
    _MARKETS[market.name] = market
    for name, (role, preset) in seat_ids(market.name).items():
        gymnasium.register(
            name,
            entry_point="wnv_env.views.single:SeatEnv",
            vector_entry_point="wnv_env.views.vector:SeatVectorEnv",
            kwargs={"market": market.name, "role": role, "scenario": preset},
        )
    if hasattr(pettingzoo, "register"):  # from PettingZoo 1.27
        for kind, maker in (("parallel", "parallel_env"), ("aec", "env")):
            pettingzoo.register(
                kind, pettingzoo_id(market.name), f"wnv_env:{maker}", kwargs={"task": market.name}
            )


@cache
def _load_plugins() -> None:
    for plugin in entry_points(group="wnv_env.markets"):
        plugin.load()


def market_names() -> list[str]:
    """Return the names of all markets, those of installed plug-ins included."""
    _load_plugins()
    return list(_MARKETS)


def market_type(name: str) -> type[Market]:
    """Return the class that holds a market's rules."""
    if name not in _MARKETS and name not in market_names():
        own = "Import a market of your own first, as with `wnv --import FILE.py`."
        raise InputError(f"no market {name!r}. {suggest(name, _MARKETS)} {own}")
    return _MARKETS[name]


def market_of(scenario: Scenario) -> str:
    """Return the market that a scenario plays. A variant's scenario class may inherit its parent's name."""
    owners = [name for name, kind in _MARKETS.items() if kind.scenario_type is type(scenario)]
    is_named = "market" in scenario.model_fields_set or scenario.market in owners or not owners
    return scenario.market if is_named else owners[0]


def _reads(market: type[Market], parent: type) -> bool:
    """Return whether a market's scenarios take a parent's keys, and need no others."""
    own, older = market.scenario_type, getattr(parent, "scenario_type", None)
    if older is None or not issubclass(own, older):
        return False
    return all(key in older.model_fields for key, field in own.model_fields.items() if field.is_required())


def _presets(market: str) -> dict[str, Path]:
    kind = _MARKETS[market]
    paths: dict[str, Path] = {}
    for parent in reversed(kind.__mro__):
        if "presets" in vars(parent) and (vars(parent)["presets"] == kind.presets or _reads(kind, parent)):
            paths |= {path.stem: path for path in vars(parent)["presets"].glob("*.toml")}
    return dict(sorted(paths.items(), key=lambda item: (item[0] != kind.default_preset, item[0])))


def list_tasks() -> list[str]:
    """Return every preset as `"market/scenario"`."""
    return [f"{market}/{preset}" for market in market_names() for preset in _presets(market)]


def preset_path(task: str) -> Path | None:
    """Return the file of a preset, or None if `task` names none."""
    market, _, preset = task.partition("/")
    known = market in _MARKETS or market in market_names()
    return _presets(market).get(preset or _MARKETS[market].default_preset) if known else None
