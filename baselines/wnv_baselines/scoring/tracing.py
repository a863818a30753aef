"""Every round of some episodes, as tables for plots and statistics."""

from typing import Any, TypeAlias

import numpy as np

from wnv_baselines.policies import Policy
from wnv_baselines.registry import baselines_of
from wnv_baselines.scoring.evaluation import Episodes, open_episodes
from wnv_baselines.scoring.scores import warn_of
from wnv_baselines.scoring.tally import round_totals
from wnv_env import InputError, State
from wnv_env.game.figures import Describer
from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_env.tasks import Task

Columns: TypeAlias = dict[str, Array]


def _tables(describer: Describer, cleared: State) -> dict[str, Columns]:
    """Return a round's columns, of shape `(rows,)`, `(rows, agents)` and `(rows, slots)`."""
    market = describer.market
    measures, figures = market.measures(cleared), describer.figures(cleared)
    rounds = round_totals(measures) | figures.market
    if (rate_bps := describer.sum_rate_bps(figures)) is not None:
        rounds["sum_rate_bps"] = rate_bps
    for role in figures.agents.keys() - market.roles.keys():  # parties that no agent plays
        for name, values in figures.agents[role].items():
            rounds |= {f"{role}_{index}.{name}": own for index, own in enumerate(values.T)}
    by_role = [describer.agents(role, cleared, measures, figures) for role in market.roles]
    agents = {
        name: np.hstack([own.get(name, np.full(own["payoff"].shape, np.nan)) for own in by_role])
        for name in dict.fromkeys(name for own in by_role for name in own)
    }
    owners = np.where(cleared["users"] > 0.0, market.owners(cleared), -2)
    users = {name: values for name, values in describer.users(cleared).items() if name != "user"}
    return {"rounds": rounds, "agents": agents, "users": {"owner": owners, **users}}


def _stacked(rounds: list[Columns]) -> Columns:
    """Join rounds into flat columns, episode by episode, with `episode`, `round` and `place` first."""
    shape = next(iter(rounds[0].values())).shape
    episode, round_, *place = np.indices((shape[0], len(rounds), *shape[1:]))
    columns = {"episode": episode.ravel(), "round": round_.ravel()}
    if place:
        columns["place"] = place[0].ravel()
    missing = np.full(shape, np.nan)
    for name in dict.fromkeys(name for own in rounds for name in own):
        columns[name] = np.stack([own.get(name, missing) for own in rounds], axis=1).ravel()
    return columns


def _labelled(columns: Columns, **labels: Array) -> Columns:
    return {"episode": columns.pop("episode"), "round": columns.pop("round"), **labels, **columns}


def trace(
    task: Task, policy: Policy = "reference", episodes: int = 1, seed: int = 0, **overrides: Any
) -> dict[str, Columns]:
    """Return the tables `"rounds"`, `"agents"` and `"users"` of the episodes that `evaluate` plays.

    Each is a dict of columns, as `pandas.DataFrame` takes it. Rows begin with `episode` and `round`, both
    from 0, then the `agent`'s name or a `user` id that lasts through the episode. A user has a row while it
    is active, which names the `agent` that serves it. The other columns are the figures of `solve`, with NaN
    where one does not apply. The arguments are those of `evaluate`.
    """
    market = open_episodes(task, episodes, 1, "`trace`", policy, **overrides)
    names = [agent for role in market.roles.values() for agent in role.agents]
    if (size := episodes * market.rounds * (market.network.slots + len(names))) > limits.MAX_TRACE_ROWS:
        raise InputError(
            f"This trace would have up to {size:,} rows, and the limit is {limits.MAX_TRACE_ROWS:,}. "
            "Use fewer `episodes`, `rounds` or users."
        )
    baselines, describer = baselines_of(market), Describer(market)
    play = Episodes(baselines, policy, episodes, seed)
    if all(own in ("reference", baselines.reference) for own in play.policies.values()):
        warn_of(filter(None, [baselines.caveat(play.state)]))
    played = [_tables(describer, play.play_round().cleared) for _ in range(market.rounds)]
    rounds, agents, users = (_stacked([own[table] for own in played]) for table in played[0])
    is_active = users["owner"] > -2
    users = {name: values[is_active] for name, values in users.items()}
    agent, user, owner = agents.pop("place"), users.pop("place"), users.pop("owner")
    return {
        "rounds": rounds,
        "agents": _labelled(agents, agent=np.array(names)[agent]),
        "users": _labelled(users, user=user, agent=np.array([*market.parties, ""])[owner]),
    }
