"""The baseline `numerical`: each round's equilibrium, from the rules alone."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, same_round
from wnv_baselines.scoring.equilibrium import solve_stage
from wnv_env import Market, State
from wnv_env.engine.rounds import Round
from wnv_env.numerics.arrays import Array, take

NAME = "numerical"
_PROBES = 6
_KEPT = 8  # solutions of a stage, as several policies may share them


class _Solution(NamedTuple):
    """A stage's actions. `marks` tell its game from others, and `payoffs` are those of the actions."""

    actions: dict[str, Array]
    marks: Array
    payoffs: Array


def _payoffs(market: Market, state: State, stage: int, times: int, actions: dict[str, Array]) -> Array:
    """Return each row's payoffs in some plays from a stage on. Roles without `actions` play at random."""
    rows, rng = len(state["round"]), np.random.default_rng(0)
    played = Round(market, (take(state, np.tile(np.arange(rows), times)),) * (stage + 1), {}, {})
    for movers in market.stages[stage:]:
        shapes = {
            name: (times, len(market.roles[name].agents), len(market.roles[name].moves)) for name in movers
        }
        arbitrary = {
            name: rng.uniform(-1.0, 1.0, shape).repeat(rows, axis=0) for name, shape in shapes.items()
        }
        played = played.after({name: actions.get(name, own) for name, own in arbitrary.items()})
    payoffs = np.hstack([played.cleared[market.roles[name].reward_key] for name in played.actions])
    return payoffs.reshape(times, rows, -1).swapaxes(0, 1).reshape(rows, -1)


def _start(baselines: Baselines, state: State, name: str) -> Array:
    """Return the equilibrium of a variant's parent, where it fits, and else the middle of the box."""
    role = baselines.market.roles[name]
    middle = np.zeros((len(state["round"]), len(role.agents), len(role.moves)))
    if baselines.older is None or name not in (strategies := baselines.table[baselines.older].strategies):
        return middle
    moves = strategies[name](baselines, state)
    return role.to_actions(moves) if moves.shape == middle.shape else middle


@lru_cache(maxsize=4)
def _recent(market: type[Market], scenario: str, stage: int) -> list[_Solution]:
    """Return a stage's latest solutions. They outlive a score, as training repeats its scores' episodes."""
    return []


def _solve(baselines: Baselines, state: State, stage: int) -> dict[str, Array]:
    """Return a stage's equilibrium. A row is solved anew only if its payoffs differ from a recent game's."""
    market, memory = baselines.market, baselines.memory
    if NAME not in memory:
        memory[NAME] = market.scenario.model_dump_json(exclude={"rounds"})
    recent = _recent(type(market), memory[NAME], stage)
    marks, start = _payoffs(market, state, stage, _PROBES, {}), partial(_start, baselines)
    matches = [(own, (own.marks == marks).all(axis=1)) for own in recent[:] if own.marks.shape == marks.shape]
    like, is_same = max(matches, key=lambda match: match[1].sum(), default=(None, np.zeros(1, bool)))
    if like is None or not is_same.any():
        actions = solve_stage(market, state, stage, start)
    else:
        is_same &= (_payoffs(market, state, stage, 1, like.actions) == like.payoffs).all(axis=1)
        if is_same.all():
            return like.actions
        actions = {name: own.copy() for name, own in like.actions.items()}
        for name, own in solve_stage(market, take(state, ~is_same), stage, start).items():
            actions[name][~is_same] = own
    recent[:] = [_Solution(actions, marks, _payoffs(market, state, stage, 1, actions)), *recent[: _KEPT - 1]]
    return actions


@dataclass(frozen=True)
class _Strategy:
    role: str

    def __call__(self, baselines: Baselines, state: State) -> Array:
        market, stage = baselines.market, baselines.market.stage_of[self.role]
        earlier = [market.roles[role].moves_key for roles in market.stages[:stage] for role in roles]
        facts, (known, moves) = (
            {key: state[key] for key in ("episode", *earlier)},
            baselines.memory.get(repr(self), ({}, None)),
        )
        if market.network.changes or not market.is_memoryless or not same_round(facts, known):
            moves = market.roles[self.role].to_moves(_solve(baselines, state, stage)[self.role])
            baselines.memory[repr(self)] = facts, moves
        return cast(Array, moves)


class _AnyRole(dict[str, _Strategy]):
    def __missing__(self, role: str) -> _Strategy:
        return self.setdefault(role, _Strategy(role))


NUMERICAL = Baseline(_AnyRole(), is_slow=True)


def is_numerical(player: Any) -> bool:
    """Return whether a player plays `numerical`."""
    return isinstance(getattr(player, "strategy", None), _Strategy)
