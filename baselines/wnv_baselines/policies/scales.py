"""Tell when an action means something else than it did where a policy learned."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from wnv_baselines.policies.models import training_layers
from wnv_baselines.runs import Actor
from wnv_env import InputError, Market, Move
from wnv_env.tasks import load_market, validate_scenario
from wnv_env.views.base import View


def changed_move(markets: Sequence[Market]) -> str | None:
    """Name the first move whose map from actions is not the same in all of the markets that have it."""
    first: dict[tuple[str, str], Move] = {}
    for role in (role for market in markets for role in market.roles.values()):
        for move in role.moves:
            if first.setdefault((role.name, move.name), move) != move:
                return f"the `{move.name}` of {role.name}"
    return None


def operators(market: Market) -> int:
    """Return how many operators a market has."""
    return len(getattr(market.scenario, "operators", None) or market.parties)


def _scaled(market: Market, users: int) -> Market:
    with warnings.catch_warnings(action="ignore"):  # they were given as the scenario was first loaded
        return load_market(market.scenario, scale_users=users)


def mending_scale(markets: Sequence[Market]) -> int | None:
    """Return the `scale_users` that gives all these markets the same action maps, if there is one."""
    if not all(market.scenario.scales_with_users for market in markets):
        return None
    users = max(max(market.scenario.users_to_scale()) for market in markets)
    try:
        return None if changed_move([_scaled(market, users) for market in markets]) else users
    except InputError:
        return None


def _mismatch(learned: Market, market: Market) -> str | None:
    """Say how `market` handicaps a policy that comes from `learned`, and what mends that."""
    faults, mend = [], "Train it on this scenario, as `wnv bench --vary` does for its learners."
    if (then := operators(learned)) != operators(market):
        faults.append(f"among {then} operators, and plays among {operators(market)}")
        mend = f"Play it with `num_operators={then}`, or train it with `num_operators={operators(market)}`."
    if move := changed_move([learned, market]):
        faults.append(f"under other scales, so that its features and {move} mean something else here")
        if users := mending_scale([learned, market]):
            is_enough = not changed_move([learned, _scaled(market, users)])
            scale = f"{'Play' if is_enough else 'Train and play'} it with `scale_users={users}`."
            mend = scale if len(faults) == 1 else f"{mend} {scale}"
    return f"learned {'; and '.join(faults)}. That can handicap it. {mend}" if faults else None


def _homes(policy: Any) -> list[Market]:
    """Return the markets that a policy is known to have learned in."""
    if isinstance(policy, Actor) and policy.scenario:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # it may need parts that we lack
            return [load_market(validate_scenario(policy.scenario, ""))]
    return [layer.batch.market for layer in training_layers(policy) if isinstance(layer, View)]


def handicaps(market: Market, chosen: Mapping[str, Any]) -> list[str]:
    """Return a sentence on those policies, by role or agent, that learned in markets of another size only."""
    whose: dict[str, list[str]] = {}
    for name, policy in chosen.items():
        homes = _homes(policy)
        if (
            homes
            and all(_mismatch(home, market) for home in homes[1:])
            and (fault := _mismatch(homes[0], market))
        ):
            whose.setdefault(fault, []).append(name)
    return [f"The policy for {', '.join(names)} {fault}" for fault, names in whose.items()]
