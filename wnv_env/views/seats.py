"""Play one role of a batch round by round, while policies play everyone else."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

import numpy as np

from wnv_env import registry
from wnv_env.arrays import Array
from wnv_env.batch import BatchEnv, whole_number
from wnv_env.errors import InputError
from wnv_env.market import Market
from wnv_env.rounds import Player, Round, what_if
from wnv_env.tasks import Task, load_market

_OPPONENTS = "wnv_baselines.policies:make_players"  # by name, because the games import no baselines


class Seats:
    """The seats of one role: one agent's, or all its agents' if `agent` is None."""

    def __init__(
        self, batch: BatchEnv, role: str, others: Mapping[str, Player], agent: int | None = None
    ) -> None:
        roles = batch.market.roles
        if role not in roles:
            raise InputError(f"This scenario has no {role!r} agent. Its roles are: {', '.join(roles)}.")
        count = len(roles[role].agents)
        self.batch, self.role, self.others = batch, role, others
        self.agent = None if agent is None else whole_number("agent", agent, 0, count - 1)
        self._stage = batch.market.stage_of[role]
        self.played: Round  # the latest cleared round
        self._has_rivals = agent is not None and count > 1

    def begin(self, seed: int | None = None) -> Array:
        """Start episodes, and return the observations at the role's first turn."""
        self.batch.begin(seed)
        return self._await_turn()

    def play(self, actions: Array) -> tuple[Array, Array]:
        """Finish the round, and return the observations at the role's next turn and the rewards.

        Arrays have an axis of agents after that of the batch only if the seats are the whole role's.
        """
        batch = self.batch
        batch.require_episode()
        before = batch.state, batch.stage, batch.played
        try:
            while not batch.advance(self._moves(actions)):
                pass
        except BaseException:  # a later stage's policy has failed: take the round's moves back
            batch.state, batch.stage, batch.played = before
            raise
        assert batch.played is not None
        self.played = batch.played
        return self._await_turn(), self._own(batch.reward(self.role))

    def _moves(self, own: Array | None = None) -> dict[str, Array]:
        """Return the actions of this stage's movers, with `own` in the seats."""
        state, moves = self.batch.state, {}
        for mover in self.batch.movers:
            if mover != self.role or own is None:
                moves[mover] = self.others[mover](state)
            elif self._has_rivals:
                moves[mover] = self.others[mover](state).astype(np.float64)
                moves[mover][:, self.agent] = own
            else:
                moves[mover] = own if self.agent is None else own[:, None]
        return moves

    def _await_turn(self) -> Array:
        batch, market = self.batch, self.batch.market
        while batch.stage < self._stage and not batch.truncated:
            batch.advance(self._moves())
        state = batch.state
        if batch.truncated:  # a learner bootstraps from the last observation, so that too shows earlier moves
            beyond = Round.open(market, state)
            for stage in market.stages[: self._stage]:
                beyond = beyond.after({mover: what_if(self.others[mover])(state) for mover in stage})
                state = beyond.states[-1]
        return self._own(market.observe(state, self.role))

    def _own(self, values: Array) -> Array:
        return values if self.agent is None else values[:, self.agent]


def open_seats(
    market: str,
    role: str,
    scenario: Task,
    others: Any,
    agent: int,
    num_envs: int,
    threads: int,
    **overrides: Any,
) -> Seats:
    """Return one agent's seats from the arguments of a Gymnasium id."""
    is_bare_name = isinstance(scenario, str) and "/" not in scenario and "." not in scenario
    if is_bare_name and registry.preset_path(str(scenario)) is None:
        scenario = f"{market}/{scenario}"
    opened: Market = load_market(scenario, num_envs, **overrides)
    if opened.name != market:
        fitting = registry.gymnasium_id(
            opened.name, role if role in opened.seats else next(iter(opened.seats))
        )
        raise InputError(
            f"The scenario is for the {opened.name} market, not {market}: use an id like {fitting}."
        )
    if agent is None:  # to `Seats`, that means all the role's agents
        raise InputError("`agent` must be a whole number, counted from 0, but is None.")
    return Seats(BatchEnv(opened, num_envs, threads), role, resolve_name(_OPPONENTS)(opened, others), agent)
