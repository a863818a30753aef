"""The list of what a market keeps in its state, and the check that the list is true."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wnv_env.arrays import State

if TYPE_CHECKING:
    from wnv_env.market import Market


class Key(NamedTuple):
    """One entry of `Market.state_keys`.

    Attributes:
        shape: The axes after the rows, such as `"mvnos, 3"`, or `""` for none. An axis is a number, `sites`,
            `slots`, `parties`, a role's name with an `s` for its agents, or a name in `Market.axes`.
        unit: The unit of the values.
        meaning: What they are.
        is_optional: Whether only some scenarios have the key.
    """

    shape: str
    unit: str
    meaning: str
    is_optional: bool = False


def state_faults(market: "Market", cleared: State) -> list[str]:
    """Return each way in which a cleared round differs from `market.state_keys`.

    The list may leave out what every market has: the network's keys, `episode`, and each role's three.
    """
    network, listed = market.network, market.state_keys
    axes = {"sites": len(network.sites_m), "slots": network.slots, "parties": len(market.parties)}
    axes |= {f"{name}s": len(role.agents) for name, role in market.roles.items()} | market.axes
    common = {"episode", *network.advance(network.start(1, rng := np.random.default_rng(0)), rng)}
    common |= {f"{role}.{part}" for role in market.seats for part in ("view", "moves", "reward")}
    faults = [f"`{name}` is not listed" for name in sorted(cleared.keys() - common - listed.keys())]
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
