"""Check that a market's rules are functions from state to state, as regret and training need them to be."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from wnv_baselines.checking.plays import any_players, episode, opening, play_again
from wnv_env import Market, State
from wnv_env.engine.rounds import Round
from wnv_env.game.state_keys import state_faults
from wnv_env.numerics.arrays import Array, take

_RULES = "draw", "refresh", "post", "clear", "carry"


def _changed(one: State, other: State) -> str | None:
    """Return the first key of `one` that has other values in `other`."""
    differing = (key for key in one if key not in other or not np.array_equal(one[key], other[key], True))
    return next(differing, None)


def _watched(market: Market, name: str, faults: dict[str, None], state: State, *arguments: Any) -> State:
    """Call a rule, and note how it breaks the contract."""
    rule, where = partial(getattr(type(market), name), market), f"`{type(market).__name__}.{name}`"
    given, before, rows = dict(state), deepcopy(state), len(state["round"])
    again = deepcopy(rule(deepcopy(state), *deepcopy(arguments)))
    result: State = rule(state, *arguments)
    # The other rules are handed a dict of their own.
    key = _changed(before, given) or (_changed(state, before) if name == "clear" else None)
    if key is not None:
        faults[f'{where} writes to `{key}` in place. Return `state | {{"{key}": new_array}}` instead.'] = None
    elif odd := [key for key, own in result.items() if key not in given and np.shape(own)[:1] != (rows,)]:
        faults[f"{where} sets `{odd[0]}` without the batch's axis. Give it a row an episode."] = None
    elif key := _changed(result, again):
        faults[
            f"{where} gives another `{key}` when it is called again, so no seed decides it. Draw only from "
            "the `rng` of `draw` and `carry`, and keep nothing on `self` that changes."
        ] = None
    return result


def _purity(market: Market) -> Iterator[str]:
    faults: dict[str, None] = {}
    watched = type(market)(market.scenario)
    vars(watched).update({name: partial(_watched, watched, name, faults) for name in _RULES})
    for _ in episode(watched, any_players(watched, 0)):
        pass
    yield from faults


def _rewards(market: Market) -> Iterator[str]:
    where, rounds = f"`{type(market).__name__}.clear`", list(episode(market, any_players(market, 0)))
    for name, role in market.roles.items():
        shape, key = (len(rounds[0].cleared["round"]), len(role.agents)), role.reward_key
        if key not in rounds[0].cleared or rounds[0].cleared[key].shape != shape:
            yield f"{where} must set `{key}`, with the shape (rows, agents), which is {shape} here."
        elif not all(np.isfinite(played.cleared[key]).all() for played in rounds):
            yield f"{where} gives {name} a NaN or infinite reward. Guard the ends of the actions' ranges."


def _replay(market: Market) -> Iterator[str]:
    name, rounds = type(market).__name__, list(episode(market, any_players(market, 0)))
    rewards = {role.reward_key: rounds[0].cleared[role.reward_key] for role in market.roles.values()}
    if _changed(rewards, play_again(rounds[0], rounds[0].states[0]).cleared):
        yield f"`{name}.clear` pays otherwise when a round is replayed. Keep nothing that changes on `self`."
        return
    alone = play_again(rounds[0], take(rounds[0].states[0], np.array([-1]))).cleared
    if not all(np.allclose(alone[key], own[-1:]) for key, own in rewards.items()):
        yield f"`{name}.clear` or `post` mixes a batch's episodes. Give each sum or mean an `axis` above 0."


def _seeding(market: Market) -> Iterator[str]:
    twins = type(market)(market.scenario), type(market)(market.scenario)
    one, other = (next(episode(twin, any_players(twin, 0))).cleared for twin in twins)
    if key := _changed(one, other):
        yield f"`{type(market).__name__}.__init__` draws, so no seed decides `{key}`. Draw in `draw` instead."


def _steady(market: Market, level: float, role: str, state: State) -> Array:
    return np.full(any_players(market, 0)[role](state).shape, level)


def _draws(market: Market) -> Iterator[str]:
    ends = []
    plays = [any_players(market, seed) for seed in (0, 1)]
    plays += [{role: partial(_steady, market, level, role) for role in market.roles} for level in (-1.0, 1.0)]
    for players in plays:
        state, rng = opening(market)
        for _ in range(min(market.rounds, 3)):
            state = market.next_round(Round.play(market, state, players).cleared, rng)
        ends.append(rng.bit_generator.state)
    if any(end != ends[0] for end in ends):
        yield (
            f"`{type(market).__name__}.carry` draws more or less from `rng`, depending on the moves, so "
            "policies would meet different episodes. Draw as much in every round, and use what you need."
        )


def _outcome(market: Market) -> Iterator[str]:
    """Find a variant that changes what its parent's `clear` gave out, and forgets the payoffs."""
    _, *inherited = (vars(kind)["clear"] for kind in type(market).__mro__ if "clear" in vars(kind))
    if not market.changes_rules() or len(inherited) < 2:  # the last is abstract
        return
    parent = type(market)(market.scenario)
    vars(parent)["clear"] = partial(inherited[0], parent)
    old, new = ([each.cleared for each in episode(own, any_players(own, 0))] for own in (parent, market))
    rewards = [{role.reward_key: each[role.reward_key] for role in market.roles.values()} for each in old]
    if not any(map(_changed, rewards, new)) and (key := _changed(old[0], new[0])):
        yield (
            f"`{type(market).__name__}.clear` changes `{key}`, but pays what its parent paid for the old "
            "one. Set each `ROLE.reward` from the new outcome too."
        )


def _listing(market: Market) -> Iterator[str]:
    *_, last = episode(market, any_players(market, 0))
    for fault in state_faults(market, last.cleared) if market.state_keys else ():
        yield f"In `{type(market).__name__}.state_keys`, {fault}. List each as `Key(shape, unit, meaning)`."


CONTRACT: tuple[Callable[[Market], Iterator[str]], ...] = (_purity, _rewards, _replay, _seeding)
"""In order. A fault in one of these makes all later checks meaningless."""

FURTHER: tuple[Callable[[Market], Iterator[str]], ...] = (_draws, _outcome, _listing)
