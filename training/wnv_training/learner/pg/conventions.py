"""Let agents who share a policy try the other reading of their role's `turn_flags`.

They can learn that the flagged agent may act, or that all the others may. Each habit holds itself up, so no
gradient leads from one to the other. Some cycles are therefore contests: both readings train, and one stays.
"""

from collections.abc import Mapping

import numpy as np

from wnv_env import Market, Role
from wnv_env.engine.rounds import Player, Round
from wnv_env.guards import limits
from wnv_training.learner.pg.network import Network
from wnv_training.learner.plan import Plan

_CONTESTS = 0.25, 0.5, 0.75  # points of the run; at an early, noisy one the worse reading may win
_EPISODES, _ROUNDS, _REACH = 256, 12, 0.5


def is_contested(market: Market, plan: Plan, cycle: int) -> bool:
    """Return whether both readings train in this cycle."""
    is_due = cycle in (int(part * plan.cycles) for part in _CONTESTS)
    return is_due and any(market.roles[role].turn_flags for role in plan.roles)


def reverse_flags(network: Network, role: Role) -> None:
    """Make a role's network answer to 0 as it did to 1, and to 1 as it did to 0, in each of its flags."""
    inputs = np.isin(network.input_columns(), [role.features.index(flag) for flag in role.turn_flags])
    network.centre[inputs] = 1.0 - network.centre[inputs]
    network.spread[inputs] *= -1.0


def missed_gain(market: Market, role: str, players: Mapping[str, Player], rng: np.random.Generator) -> float:
    """Return what a role's agents could gain by one long step, once their episodes have settled."""
    rows = max(min(_EPISODES, limits.MAX_BATCH_CELLS // market.scenario.cells()), 1)
    state, gains = market.start(rows, rng), []
    steps = _REACH * np.eye(len(market.roles[role].moves), dtype=np.float32)
    for _ in range(min(market.scenario.rounds, _ROUNDS)):
        played = Round.play(market, state, players)
        actions, payoffs = played.actions[role].clip(-1.0, 1.0), played.cleared[f"{role}.reward"]
        tried = [played.payoffs_alone(role, actions + step, players) for step in (*steps, *-steps)]
        gains.append((np.max([payoffs, *tried], axis=0) - payoffs).mean())
        state = market.next_round(played.cleared, rng)
    return float(np.mean(gains[len(gains) // 2 :]))
