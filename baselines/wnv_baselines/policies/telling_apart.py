"""Tell two environments' opponents apart without asking them, also if they are in different processes."""

import zlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from wnv_baselines.policies.observing import ObservingPlayer
from wnv_baselines.policies.players import AnalyticPlayer, MixedPlayer
from wnv_env import Market
from wnv_env.engine.rounds import Player

_DEPTH, _WIDTH = 7, 500  # how far a policy is looked into


def _parts(value: Any) -> Iterable[Any]:
    """Return what makes a policy, or a piece of one, act as it does. Global variables are left out."""
    if isinstance(value, FunctionType):
        code = value.__code__
        return code.co_code, code.co_names, code.co_consts, value.__defaults__, value.__closure__
    if isinstance(value, CellType):
        return [value.cell_contents]
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, tuple | list | dict):
        return value.values() if isinstance(value, dict) else value
    if hasattr(network := getattr(value, "policy", value), "named_parameters"):  # torch's, or an SB3 model's
        return [weights.flatten()[0].item() for weights in network.parameters()]
    return vars(value).values()


def _mark(policy: Any) -> int:
    """Return a checksum that a policy's copies share."""
    mark, level = 0, [policy]
    for _ in range(_DEPTH):
        below: list[Any] = []
        for value in level[:_WIDTH]:
            if isinstance(value, np.ndarray) and not value.dtype.hasobject:
                seen = value.flat[:_WIDTH].tobytes()
            elif isinstance(value, str | bytes | int | float | np.generic):
                seen = repr(value).encode()
            else:
                seen = type(value).__name__.encode()
                with suppress(Exception):  # a user's object need not open
                    below += islice(_parts(value), _WIDTH)
            mark = zlib.crc32(seen, mark)
        level = below
    return mark


def _player_mark(player: Player | None, agent: int) -> int:
    if isinstance(player, MixedPlayer):
        return _player_mark(player.own.get(agent, player.shared), agent)
    if isinstance(player, ObservingPlayer):
        return _mark(player.function)
    return _mark(player.strategy if isinstance(player, AnalyticPlayer) else type(player).__name__)


def opponent_marks(
    market: Market, others: Mapping[str, Player], played: Mapping[str, Collection[int]]
) -> dict[str, int]:
    """Return a checksum of the policy of each agent that is not `played`."""
    return {
        agent: _player_mark(others.get(name), index)
        for name, role in market.roles.items()
        for index, agent in enumerate(role.agents)
        if index not in played.get(name, ())
    }
