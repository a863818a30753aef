"""The algorithm `pg` for agents who care only for the present round: a policy gradient from mirrored probes.

All roles learn at once. A learner knows its observations, and its own payoffs in replays of the round.
This file says which rounds they learn from, and `mirrored_learner.py` how.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from wnv_baselines.policies import make_players
from wnv_baselines.policies.players import RandomPlayer
from wnv_baselines.runs import Actor
from wnv_env import Market, State
from wnv_env.engine.rounds import Player, Round
from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_training.learner.pg import conventions
from wnv_training.learner.pg.mirrored_learner import Learner
from wnv_training.learner.plan import TRAINING_STREAM, Plan

Learners = dict[str, Learner]

_TABLES = 8
_VISITS = 2  # updates from each round
_WILD_SHARE, _JITTER = 0.25, 0.1
_SAMPLE_ROUNDS = 4


def train_cycle(
    market: Market, plan: Plan, cycle: int, saved: Mapping[str, bytes], on_steps: Callable[[int], None]
) -> dict[str, tuple[bytes, Actor]]:
    """Train all roles from their `saved` states, and return each one's new state and policy."""
    rng = _stream(plan, cycle)
    learners = _restored(market, saved) if saved else _untrained(market, plan, rng)
    if saved and conventions.is_contested(market, plan, cycle):
        rivals = _restored(market, saved)
        for rival in rivals.values():
            conventions.reverse_flags(rival.network, market.roles[rival.role])
        _practise(market, plan, cycle, learners, rng, lambda steps: on_steps(steps // 2))
        _practise(market, plan, cycle, rivals, rng, lambda steps: on_steps((plan.cycle_steps + steps) // 2))
        learners = min(learners, rivals, key=partial(_missed_gain, market, plan, cycle))
    else:
        _practise(market, plan, cycle, learners, rng, on_steps)
    return {role: learner.stored() for role, learner in learners.items()}


def episodes_held(market: Market, plan: Plan) -> int:
    """Return the most episodes that are in memory at once."""
    return _TABLES * _rows(market, plan)


def _stream(plan: Plan, cycle: int, *purpose: int) -> np.random.Generator:
    key = TRAINING_STREAM, cycle, *purpose
    return np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=key))


def _agents(market: Market, plan: Plan) -> int:
    return sum(len(market.roles[role].agents) for role in plan.roles)


def _rows(market: Market, plan: Plan) -> int:
    """Return the markets in a batch. A longer run gets both larger batches and more of them."""
    most = limits.MAX_BATCH_CELLS // market.scenario.cells() // _TABLES
    return max(min(round(min(math.sqrt(plan.steps) / 4.0, 2048.0) / _agents(market, plan)), most), 1)


def _players(market: Market, learners: Learners) -> dict[str, Player]:
    return {**make_players(market, "reference"), **learners}


def _restored(market: Market, saved: Mapping[str, bytes]) -> Learners:
    return {role: Learner.restored(market, role, state) for role, state in saved.items()}


def _untrained(market: Market, plan: Plan, rng: np.random.Generator) -> Learners:
    """Return learners that standardise what their roles see in a few rounds of random play."""

    def tame(player: Player, state: State) -> Array:
        return 0.7 * player(state)

    players = {role: partial(tame, RandomPlayer(market, role)) for role in market.roles}
    rounds = [Round.play(market, market.start(_rows(market, plan), rng), players)]
    while len(rounds) < min(_SAMPLE_ROUNDS, market.scenario.rounds):
        rounds.append(Round.play(market, market.next_round(rounds[-1].cleared, rng), players))

    def sample(role: str) -> Array:
        seen = np.array([market.observe(played.states[market.stage_of[role]], role) for played in rounds])
        return seen.reshape(-1, seen.shape[-1])

    return {role: Learner.untrained(market, role, sample(role), rng) for role in plan.roles}


def _missed_gain(market: Market, plan: Plan, cycle: int, learners: Learners) -> float:
    """Judge one side of a contest. Both sides meet the same episodes."""
    players, rng = _players(market, learners), _stream(plan, cycle, 0)
    flagged = [role for role in learners if market.roles[role].turn_flags]
    return sum(conventions.missed_gain(market, role, players, rng) for role in flagged)


@dataclass
class _Table:
    """A batch of episodes. Its `players` are its own, as the reference remembers what it solved last."""

    players: dict[str, Player]
    state: State
    rounds_left: int

    def go_on(self, market: Market, plan: Plan, cleared: State, rng: np.random.Generator) -> None:
        """Begin the round after `cleared`, or new episodes."""
        self.rounds_left -= 1
        if self.rounds_left:
            self.state = market.next_round(cleared, rng)
        else:
            self.state, self.rounds_left = market.start(_rows(market, plan), rng), plan.rounds


def _lay_tables(
    market: Market, plan: Plan, learners: Learners, updates: int, rng: np.random.Generator
) -> list[_Table]:
    """Return batches whose episodes end at different times.

    They take turns, so that successive updates see different markets. Parallel actors do the same in
    Mnih et al., "Asynchronous Methods for Deep Reinforcement Learning".
    """
    count = max(min(_TABLES, updates, limits.MAX_BATCH_CELLS // market.scenario.cells()), 1)
    lengths = [plan.rounds - index * plan.rounds // _TABLES for index in range(count)]
    rows = _rows(market, plan)
    return [_Table(_players(market, learners), market.start(rows, rng), rounds) for rounds in lengths]


def _practise(
    market: Market,
    plan: Plan,
    cycle: int,
    learners: Learners,
    rng: np.random.Generator,
    on_steps: Callable[[int], None],
) -> None:
    """Make the updates of one cycle."""
    steps = _rows(market, plan) * _agents(market, plan)
    updates = math.ceil(plan.cycle_steps / steps)
    tables = _lay_tables(market, plan, learners, updates, rng)
    for update in range(updates):
        on_steps(update * steps)
        visit, index = divmod(update, len(tables))
        cleared = _update(market, learners, tables[index], (cycle + update / updates) / plan.cycles, rng)
        if (visit + 1) % _VISITS == 0:
            tables[index].go_on(market, plan, cleared, rng)


def _update(
    market: Market, learners: Learners, table: _Table, progress: float, rng: np.random.Generator
) -> State:
    """Let every learner take a step from the table's round, and return that round cleared.

    Each stage learns in a play of its own, in which the learners before it scatter their moves.
    """
    before, plays = Round.open(market, table.state), []
    last = max(market.stage_of[role] for role in learners)
    for index, stage in enumerate(market.stages[: last + 1]):
        state = before.states[-1]
        own = {role: learners[role].forward(state) for role in stage if role in learners}
        actions = {role: own[role][1] if role in own else table.players[role](state) for role in stage}
        if own:
            plays.append(before.after(actions).finish(table.players))
        for role, (values, outputs) in own.items():
            learners[role].learn(plays[-1], values, table.players, progress, rng)
            if stage != market.stages[-1]:
                actions[role] = _scattered(outputs, learners[role].noise(progress), rng)
        if index < last:
            before = before.after(actions)
    return plays[0].cleared


def _scattered(actions: Array, noise: float, rng: np.random.Generator) -> Array:
    """Return a leader's moves for its followers to learn from: some anywhere, and most near its own.

    A leader learns its best move only from followers who answer any move well. See Gerstgrasser and Parkes,
    "Oracles & Followers: Stackelberg Equilibria in Deep Multi-Agent Reinforcement Learning".
    """
    is_wild, jitter = rng.random((2, len(actions), 1, 1), np.float32)
    near = actions + (noise + _JITTER * jitter) * rng.standard_normal(actions.shape, np.float32)
    return np.where(is_wild < _WILD_SHARE, 2.0 * rng.random(actions.shape, np.float32) - 1.0, near)
