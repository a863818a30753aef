"""The check that a market's list of its state is true."""

from difflib import get_close_matches

import numpy as np

from wnv_env.game.market import Market
from wnv_env.numerics.arrays import Key as Key  # earlier releases had it here
from wnv_env.numerics.arrays import State


def state_faults(market: Market, cleared: State) -> list[str]:
    """Return each way in which a cleared round differs from `market.state_keys`.

    The list may leave out what every market has: the network's keys, `episode`, and each role's three.
    """
    network, listed = market.network, market.state_keys
    axes = {"sites": len(network.sites_m), "slots": network.slots, "parties": len(market.parties)}
    axes |= {f"{name}s": len(role.agents) for name, role in market.roles.items()} | market.axes
    common = {"episode", *network.advance(network.start(1, rng := np.random.default_rng(0)), rng)}
    common |= {
        f"{role}.{part}" for role in (*market.seats, *market.roles) for part in ("view", "moves", "reward")
    }
    faults = [
        f"`{name}` is not listed"
        + "".join(f" (is it `{near}`?)" for near in get_close_matches(name, common, 1, 0.9))
        for name in sorted(cleared.keys() - common - listed.keys())
    ]
    for name, key in listed.items():
        names = key.shape.replace(",", " ").split()
        shape = (
            len(cleared["round"]),
            *(int(axis) if axis.isdigit() else axes.get(axis, axis) for axis in names),
        )
        if name in cleared and cleared[name].shape != shape:
            faults.append(f"`{name}` has the shape {cleared[name].shape}, but is listed with {shape}")
        elif name not in cleared and not key.is_optional:
            faults.append(f"`{name}` is listed, but missing")
    return faults
