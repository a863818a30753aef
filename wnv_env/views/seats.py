"""Play one role of a batch round by round, while policies play everyone else."""

import warnings
from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

import numpy as np

from wnv_env.engine.batch import BatchEnv, as_actions, whole_number
from wnv_env.engine.rounds import OPPONENTS, Player, Round, what_if
from wnv_env.guards import limits
from wnv_env.guards.arguments import plain
from wnv_env.guards.errors import InputError
from wnv_env.numerics.arrays import Array
from wnv_env.rendering import ReferencePrices
from wnv_env.tasks import Task, load_market, registry
from wnv_env.views.actions import Actions, Bins, action_forms
from wnv_env.views.base import View


class Seats:
    """The seats of one role: one agent's, or all its agents' if `agent` is None."""

    def __init__(
        self, batch: BatchEnv, role: str, others: Mapping[str, Player], agent: int | None = None
    ) -> None:
        roles = batch.market.roles
        if not isinstance(role, str) or role not in roles:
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
            while not batch.commit(self._moves(actions)):
                pass
        except BaseException:  # a later stage's policy has failed: take the round's moves back
            batch.state, batch.stage, batch.played = before
            raise
        assert batch.played is not None
        self.played = batch.played
        return self._await_turn(), self._own(batch.reward(self.role))

    def _moves(self, own: Array | None = None) -> dict[str, Array]:
        """Return the actions of this stage's movers, with `own` in the seats."""
        batch, moves = self.batch, {}
        for mover in batch.market.stages[batch.stage]:
            if mover != self.role or own is None:
                given = self.others[mover](batch.state)
            elif self._has_rivals:
                given = self.others[mover](batch.state).astype(np.float64)
                given[:, self.agent] = own
            else:
                given = own if self.agent is None else own[:, None]
            moves[mover] = as_actions(given, batch.action_shapes[mover], mover)
        return moves

    def _await_turn(self) -> Array:
        batch, market = self.batch, self.batch.market
        while batch.stage < self._stage and not batch.truncated:
            batch.commit(self._moves())
        state = batch.state
        if batch.truncated:  # a learner bootstraps from the last observation, so that too shows earlier moves
            beyond = Round.open(market, state)
            for stage in market.stages[: self._stage]:
                beyond = beyond.after({mover: what_if(self.others[mover])(state) for mover in stage})
                state = beyond.states[-1]
        return self._own(market.observe(state, self.role))

    def _own(self, values: Array) -> Array:
        return values if self.agent is None else values[:, self.agent]


class SeatView(View):
    """The base of the views in which the caller plays seats of one role."""

    seats: Seats
    form: Actions

    def _seat(
        self,
        batch: BatchEnv,
        role: str,
        others: Any,
        agent: int | None,
        render_mode: str | None,
        metrics: bool,
        reward: str,
        bins: Bins,
    ) -> None:
        """Take the seat of one agent, or with None those of the whole role."""
        self.seats = seats = Seats(batch, role, {}, agent)
        self.form = action_forms(batch, [role], bins)[role]
        if others is None or isinstance(others, Mapping):  # None is how a configuration says "the default"
            others = {name: own for name, own in (others or {}).items() if own is not None}
        seats.others = resolve_name(OPPONENTS)(batch.market, others, forms={role: self.form})
        played = range(len(batch.agents[role])) if seats.agent is None else [seats.agent]
        names = [batch.agents[role][index] for index in played]
        self._name = role if agent is None else names[0]
        if len(names) == len(batch.agents[role]) and isinstance(others, Mapping) and len(others) == 1:
            names.append(role)  # a dict for the whole market may serve any seat, and gets no warning
        for name in filter(others.__contains__, names) if isinstance(others, Mapping) else ():
            warnings.warn(
                f"`others` has a policy for {name}, which has no effect: you play it.", stacklevel=4
            )
        self._open(batch, render_mode, ReferencePrices(batch.market))
        self._measure(metrics, reward, {role: played}, seats.others)

    def _begin_with(self, env: Any, seed: int | None, options: Any) -> Array:
        """Begin episodes that are drawn from a Gymnasium environment's generator."""
        batch = self.batch
        if options:
            self._check_options(options)
        batch.is_seeded |= seed is not None or env._np_random_seed == -1  # −1: the caller set `np_random`
        if batch.needs_entropy():
            env._np_random = None
        batch.rng = env.np_random
        observations = self.seats.begin()
        self.renderer.record()
        return observations


def limit_rounds(overrides: dict[str, Any], max_episode_steps: int | None, shortest_wins: bool) -> None:
    """Make Gymnasium's `max_episode_steps` the number of rounds, and warn if `overrides` has another."""
    if max_episode_steps is None:
        return
    rounds = whole_number("max_episode_steps", max_episode_steps, 1, limits.MAX_ROUNDS)
    for name in ("rounds", "max_cycles"):
        if (other := plain(overrides.pop(name, None))) not in (None, rounds):
            other = whole_number(name, other, 1, limits.MAX_ROUNDS)
            rounds = min(rounds, other) if shortest_wins else rounds
            warnings.warn(
                f"`max_episode_steps` is {max_episode_steps} and `{name}` is {other}, so episodes have "
                f"{rounds} rounds. Give only one of the two.",
                stacklevel=4,
            )
    overrides["rounds"] = rounds


def open_market(
    market: str, role: str, scenario: Task, agent: int, num_envs: int, threads: int, /, **overrides: Any
) -> BatchEnv:
    """Return the batch that the arguments of a Gymnasium id describe."""
    is_bare_name = isinstance(scenario, str) and "/" not in scenario and "." not in scenario
    if is_bare_name and registry.preset_path(str(scenario)) is None:
        scenario = f"{market}/{scenario}"
    opened = load_market(scenario, num_envs, **overrides)
    if opened.name != market:
        fitting = registry.gymnasium_id(
            opened.name, role if role in opened.seats else next(iter(opened.seats))
        )
        raise InputError(
            f"The scenario is for the {opened.name} market, not {market}: use an id like {fitting}."
        )
    if agent is None:  # to `Seats`, that means all the role's agents
        raise InputError("`agent` must be a whole number, counted from 0, but is None.")
    return BatchEnv(opened, num_envs, threads)
