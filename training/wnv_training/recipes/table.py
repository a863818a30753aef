"""Find a seat's recipe in a table."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, TypeAlias

from wnv_env import Market
from wnv_env.tasks import registry

Recipe: TypeAlias = dict[str, Any]


def falling_noise(first: float | list[float], last: float | list[float]) -> dict[str, Any]:
    """Return the entry of a recipe's `callback` that lowers the noise from `first` to `last`."""
    return {"wnv_training.FallingNoise": {"first": first, "last": last}}


def aids(first: float | list[float], last: float | list[float]) -> list[Any]:
    """Return a recipe's `callback` with both aids."""
    return [falling_noise(first, last), "wnv_training.PayoffChanges"]


def look_up(tuned: Mapping[tuple[str, str], Recipe], market: type[Market], role: str) -> Recipe:
    """Return what was tuned for a role of a market, or of the nearest one that it is derived from."""
    names = (getattr(kind, "name", "") for kind in market.__mro__)
    return next((tuned[name, role] for name in names if (name, role) in tuned), {})


def for_every_id(recipe: Callable[[type[Market], str, bool], Recipe]) -> dict[str, Recipe]:
    """Return the recipes by Gymnasium id. Each is a copy, as the Zoo writes into them."""
    recipes = {"default": deepcopy(recipe(Market, "", False))}  # type: ignore[type-abstract]
    for market in map(registry.market_type, registry.market_names()):
        for name, (role, _) in registry.seat_ids(market.name).items():
            recipes[name] = deepcopy(recipe(market, role, market.discount > 0.0))
    return recipes
