"""Let agents who share a policy try the other reading of a flag that tells them apart.

In `auction` they learn either that the one guest on the rota may move, or that all the others may. Each habit
holds itself up, so no gradient leads from one to the other, and the second leaves ten times the regret.
"""

from collections.abc import Mapping

import numpy as np

from wnv_env import Market, limits
from wnv_env.rounds import Player, Round
from wnv_training.learner.pg.network import Network
from wnv_training.learner.pg.symmetric import SymmetricNetwork

_EPISODES, _ROUNDS, _REACH = 256, 12, 0.5


def _rows(market: Market, wanted: int) -> int:
    return max(min(wanted, limits.MAX_BATCH_CELLS // market.scenario.cells()), 1)


def flags(market: Market, role: str, network: Network, rng: np.random.Generator) -> list[int]:
    """Return the network's inputs that begin at 1 for some agents of a market, and at 0 for the rest."""
    seen = market.observe(market.start(_rows(market, 8), rng), role)
    is_flag = np.isin(seen, (0.0, 1.0)).all(axis=(0, 1)) & (np.ptp(seen, axis=1) > 0.0).all(axis=0)
    if isinstance(network, SymmetricNetwork):  # a fact about one party is no flag
        columns = network.layout.columns
        is_flag = is_flag[columns[0]] & (columns[0] == columns[1])
    return np.flatnonzero(is_flag).tolist()


def reverse(network: Network, inputs: list[int]) -> None:
    """Make a network answer to 0 as it did to 1, and to 1 as it did to 0, in these inputs."""
    network.centre[inputs] = 1.0 - network.centre[inputs]
    network.spread[inputs] *= -1.0


def missed_gain(market: Market, role: str, players: Mapping[str, Player], rng: np.random.Generator) -> float:
    """Return what a role's agents could gain by one long step, once their episodes have settled."""
    state, gains = market.start(_rows(market, _EPISODES), rng), []
    steps = _REACH * np.eye(len(market.roles[role].moves), dtype=np.float32)
    for _ in range(min(market.scenario.rounds, _ROUNDS)):
        played = Round.play(market, state, players)
        actions, payoffs = played.actions[role].clip(-1.0, 1.0), played.cleared[f"{role}.reward"]
        tried = [played.payoffs_alone(role, actions + step, players) for step in (*steps, *-steps)]
        gains.append((np.max([payoffs, *tried], axis=0) - payoffs).mean())
        state = market.next_round(played.cleared, rng)
    return float(np.mean(gains[len(gains) // 2 :]))
