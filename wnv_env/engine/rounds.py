"""The one way through a round, for the batch, for regret and for training, and its "what if"."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from wnv_env.game.market import Market
from wnv_env.numerics.arrays import Array, State, take

Player: TypeAlias = Callable[[State], Array]
"""Gives the actions of all agents of one role, with shape `(rows, agents, entries)`, in a state.

A player with a memory also has `what_if(state)`, which answers as a call would and remembers nothing.
"""

OPPONENTS = "wnv_baselines.policies:make_players"  # by name, because the games import no baselines


def what_if(player: Player) -> Player:
    """Return the form of a player that may be asked about states that never came about."""
    return getattr(player, "what_if", player)


@dataclass(slots=True, eq=False)
class Round:
    """A round, as far as it has been played. It never changes: a step returns another `Round`.

    Attributes:
        states: The state before each stage that was played, followed by the present one.
        actions: The actions of each role that has moved.
        cleared: The state with the outcome, which is empty until the last stage has moved.
    """

    market: Market
    states: tuple[State, ...]
    actions: dict[str, Array]
    cleared: State

    @classmethod
    def open(cls, market: Market, state: State) -> "Round":
        """Return the round that begins in `state`."""
        return cls(market, (state,), {}, {})

    @classmethod
    def play(cls, market: Market, state: State, players: Mapping[str, Player]) -> "Round":
        """Play and clear the round that begins in `state`."""
        return cls.open(market, state).finish(players)

    def after(self, actions: dict[str, Array]) -> "Round":
        """Play the next stage with the actions of its roles. The last stage clears the round."""
        market, states = self.market, self.states
        state = states[-1]
        for role, own in actions.items():
            state = market.act(state, role, own)
        try:
            cleared = market.clear(state) if len(states) == len(market.stages) else {}
        except KeyError as error:
            keys = {*state, *market.state_keys, *(role.reward_key for role in market.roles.values())}
            error.add_note(f"A cleared state of {market.name} has the keys {', '.join(sorted(keys))}.")
            raise
        return Round(market, (*states, state), self.actions | actions, cleared)

    def finish(self, players: Mapping[str, Player]) -> "Round":
        """Let `players` play the stages that are left."""
        played = self
        for stage in self.market.stages[len(self.states) - 1 :]:
            played = played.after({role: players[role](played.states[-1]) for role in stage})
        return played

    def repeated(self, times: int) -> "Round":
        """Return the batch `times` over, end to end, to ask it as many "what if"s at once."""
        rows = np.tile(np.arange(len(self.cleared["round"])), times)
        states = tuple(take(state, rows) for state in self.states[:-1])
        return Round(self.market, states, {role: own[rows] for role, own in self.actions.items()}, {})

    def instead(self, role: str, actions: Array, players: Mapping[str, Player]) -> "Round":
        """Return the round had `role` played `actions`.

        Earlier and simultaneous moves stay as they were, and later stages answer through `players`.
        """
        stages, index = self.market.stages, self.market.stage_of[role]
        moves = {mover: actions if mover == role else self.actions[mover] for mover in stages[index]}
        changed = Round(self.market, self.states[: index + 1], self.actions, {}).after(moves)
        if changed.cleared:
            return changed
        return changed.finish(
            {mover: what_if(players[mover]) for stage in stages[index + 1 :] for mover in stage}
        )

    def payoff_if(self, role: str, agent: int, own: Array, players: Mapping[str, Player]) -> Array:
        """Return an agent's payoff in each row, had it played `own`, of shape `(rows, entries)`."""
        actions = self.actions[role].astype(np.result_type(self.actions[role], own))
        actions[:, agent] = own
        return self.instead(role, actions, players).cleared[self.market.roles[role].reward_key][:, agent]

    def payoffs_alone(
        self, role: str, actions: Array, players: Mapping[str, Player], agents: Iterable[int] | None = None
    ) -> Array:
        """Return the payoff of each agent of a role, had it alone played its part of `actions`.

        Only the columns of `agents`, by default all, need to be right.
        """
        market = self.market
        if role in market.stages[-1]:
            moves = market.roles[role].decode(actions, market.threads)[0]
            if (payoffs := market.payoffs_alone(self.cleared, role, moves)) is not None:
                return payoffs
        payoffs = np.zeros(actions.shape[:2])
        for agent in range(actions.shape[1]) if agents is None else agents:
            payoffs[:, agent] = self.payoff_if(role, agent, actions[:, agent], players)
        return payoffs
