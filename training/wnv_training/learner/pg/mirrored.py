"""The algorithm `pg` for agents who care only for the present round: a policy gradient from mirrored probes.

All roles learn at once. A learner knows its observations, and its own payoffs in replays of the round.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from wnv_baselines.policies import make_players
from wnv_baselines.policies.players import RandomPlayer
from wnv_baselines.runs import Actor
from wnv_env import Market, State, limits
from wnv_env.arrays import Array
from wnv_env.rounds import Player, Round
from wnv_training.learner.pg import conventions, probes
from wnv_training.learner.pg.network import Network
from wnv_training.learner.pg.soap import Soap
from wnv_training.learner.pg.storing import pack, unpack
from wnv_training.learner.pg.symmetric import SymmetricNetwork, layout_of
from wnv_training.learner.plan import TRAINING_STREAM, Plan


class _Kind(NamedTuple):
    """The settings for a role's place in the order of moves."""

    hidden: tuple[int, ...]
    first_noise: float
    last_noise: float
    far_weight: float


# A leader's best price often lies at a kink, beside a plateau.
_LEADER = _Kind((48, 48, 48, 48), 0.15, 0.004, 30.0)
_FOLLOWER = _Kind((32, 32), 0.1, 0.005, 0.0)
_BIDDER = _Kind((32, 32, 32), 0.1, 0.02, 2.0)  # moves last, but has no leader or chooses among parties
_RATE = 5e-3
_TABLES = 8  # batches of episodes that take turns, so that successive updates see different markets
_VISITS = 2  # updates from each round
_WILD_SHARE, _JITTER = 0.25, 0.1
_ASTRAY = 0.15  # how often an episode goes on from the scattered round, to vary the history
_SAMPLE_ROUNDS = 4
_CONTESTS = 0.25, 0.5, 0.75  # when a flag's readings compete; at an early, noisy one the worse may win


class _Learner:
    """One role's policy and optimiser. As a `Player` it plays the policy."""

    def __init__(self, market: Market, role: str, network: Network, optimiser: Soap) -> None:
        self.market, self.role, self.network, self.optimiser = market, role, network, optimiser
        self.kind = _kind(market, role)

    def forward(self, state: State) -> tuple[list[Array], Array]:
        """Return the network's values, and its outputs in the shape of the role's actions."""
        seen = self.market.observe(state, self.role)
        values = self.network.forward(seen.reshape(-1, seen.shape[2]))
        return values, values[-1].reshape(*seen.shape[:2], -1)

    def __call__(self, state: State) -> Array:
        return self.forward(state)[1]

    def noise(self, progress: float) -> float:
        """Return the size of near probes, at a point from 0 to 1 of the run."""
        first, last = self.kind.first_noise, self.kind.last_noise
        return float(first * (last / first) ** progress)

    def learn(
        self,
        played: Round,
        values: list[Array],
        players: Mapping[str, Player],
        progress: float,
        rng: np.random.Generator,
    ) -> None:
        """Take one step from a round in which the role played the outputs among `values`."""
        slopes = probes.slopes(
            partial(played.payoffs_alone, self.role, players=players),
            played.actions[self.role],
            played.cleared[f"{self.role}.reward"],
            self.noise(progress),
            self.kind.far_weight,
            rng,
        )
        gradients = self.network.gradients(values, slopes.reshape(values[-1].shape))
        rate = _RATE * min(0.02 + 50.0 * progress, 1.0, 0.003 + (1.0 - progress) / 0.7)
        self.optimiser.ascend(self.network.layers, gradients, rate)


@dataclass
class _Table:
    """A batch of episodes. Its `players` are its own, as the reference remembers what it solved last."""

    players: dict[str, Player]
    state: State
    rounds_left: int


def _kind(market: Market, role: str) -> _Kind:
    if role not in market.stages[-1]:
        return _LEADER
    return _BIDDER if len(market.stages) == 1 or layout_of(market.roles[role]) else _FOLLOWER


def _agents(market: Market, plan: Plan) -> int:
    return sum(len(market.roles[role].agents) for role in plan.roles)


def _rows(market: Market, plan: Plan) -> int:
    """Return the markets in a batch. A longer run gets both larger batches and more of them."""
    most = limits.MAX_BATCH_CELLS // market.scenario.cells() // _TABLES
    return max(min(round(min(math.sqrt(plan.steps) / 4.0, 2048.0) / _agents(market, plan)), most), 1)


def episodes_held(market: Market, plan: Plan) -> int:
    """Return the most episodes that are in memory at once."""
    return _TABLES * _rows(market, plan)


def _untrained(market: Market, roles: list[str], rows: int, rng: np.random.Generator) -> dict[str, Network]:
    """Return networks that standardise what the roles see in a few rounds of random play."""

    def tame(player: Player, state: State) -> Array:
        return 0.7 * player(state)

    players = {role: partial(tame, RandomPlayer(market, role)) for role in market.roles}
    rounds = [Round.play(market, market.start(rows, rng), players)]
    while len(rounds) < min(_SAMPLE_ROUNDS, market.scenario.rounds):
        rounds.append(Round.play(market, market.next_round(rounds[-1].cleared, rng), players))
    networks: dict[str, Network] = {}
    for name in roles:
        role, hidden = market.roles[name], _kind(market, name).hidden
        seen = np.array([market.observe(played.states[market.stage_of[name]], name) for played in rounds])
        sample, layout = seen.reshape(-1, len(role.features)), layout_of(role)
        networks[name] = (
            SymmetricNetwork.untrained_for(layout, sample, hidden, rng)
            if layout
            else Network.untrained(sample, hidden, len(role.moves), rng)
        )
    return networks


def _restored(market: Market, role: str, saved: bytes) -> _Learner:
    network, optimiser = unpack(saved)["actor"]
    if layout := layout_of(market.roles[role]):
        network = SymmetricNetwork(network.centre, network.spread, network.layers, layout)
    return _Learner(market, role, network, optimiser)


def _scattered(actions: Array, noise: float, rng: np.random.Generator) -> Array:
    """Return a leader's moves for its followers to learn from: some anywhere, and most near its own."""
    is_wild, jitter = rng.random((2, len(actions), 1, 1), np.float32)
    near = actions + (noise + _JITTER * jitter) * rng.standard_normal(actions.shape, np.float32)
    return np.where(is_wild < _WILD_SHARE, 2.0 * rng.random(actions.shape, np.float32) - 1.0, near)


def _update(
    market: Market, learners: Mapping[str, _Learner], table: _Table, progress: float, rng: np.random.Generator
) -> State:
    """Let every learner take a step from the table's round, and return that round cleared.

    Each stage learns in a play of its own, in which the learners before it scatter their moves.
    """
    before, plays = Round.open(market, table.state), []
    for stage in market.stages:
        state = before.states[-1]
        own = {role: learners[role].forward(state) for role in stage if role in learners}
        actions = {role: own[role][1] if role in own else table.players[role](state) for role in stage}
        if own:
            plays.append(before.after(actions).finish(table.players))
        for role, (values, outputs) in own.items():
            learners[role].learn(plays[-1], values, table.players, progress, rng)
            if stage != market.stages[-1]:
                actions[role] = _scattered(outputs, learners[role].noise(progress), rng)
        if all(market.stage_of[role] < len(before.states) for role in learners):
            break
        before = before.after(actions)
    return plays[-1 if rng.random() < _ASTRAY else 0].cleared


def _practise(
    market: Market,
    plan: Plan,
    cycle: int,
    learners: Mapping[str, _Learner],
    rng: np.random.Generator,
    on_steps: Callable[[int], None],
) -> None:
    """Make the updates of one cycle."""
    rows = _rows(market, plan)
    steps = rows * _agents(market, plan)
    updates = math.ceil(plan.cycle_steps / steps)
    count = max(min(_TABLES, updates, limits.MAX_BATCH_CELLS // market.scenario.cells()), 1)
    tables = [
        _Table(
            {**make_players(market, "reference"), **learners},
            market.start(rows, rng),
            plan.rounds - index * plan.rounds // _TABLES,
        )
        for index in range(count)
    ]
    for update in range(updates):
        on_steps(update * steps)
        visit, index = divmod(update, count)
        table = tables[index]
        cleared = _update(market, learners, table, (cycle + update / updates) / plan.cycles, rng)
        if (visit + 1) % _VISITS == 0:
            table.rounds_left -= 1
            table.state = market.next_round(cleared, rng) if table.rounds_left else market.start(rows, rng)
            table.rounds_left = table.rounds_left or plan.rounds


def train_cycle(
    market: Market, plan: Plan, cycle: int, saved: Mapping[str, bytes], on_steps: Callable[[int], None]
) -> dict[str, tuple[bytes, Actor]]:
    """Train all roles from their `saved` states, and return each one's new state and policy.

    The result depends on the arguments alone, so a resumed run ends exactly as an unbroken one.
    """

    def stream(*purpose: int) -> np.random.Generator:
        key = TRAINING_STREAM, cycle, *purpose
        return np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=key))

    def restored() -> dict[str, _Learner]:
        return {role: _restored(market, role, saved[role]) for role in plan.roles}

    def missed_gain(learners: Mapping[str, _Learner]) -> float:
        players: dict[str, Player] = {**make_players(market, "reference"), **learners}
        return conventions.missed_gain(market, plan.roles[0], players, stream(0))

    rng = stream()
    if saved:
        learners = restored()
    else:
        networks = _untrained(market, plan.roles, _rows(market, plan), rng)
        learners = {role: _Learner(market, role, network, Soap()) for role, network in networks.items()}
    last, flags = learners[plan.roles[0]], []
    if saved and last.kind is _BIDDER and cycle in (int(part * plan.cycles) for part in _CONTESTS):
        flags = conventions.flags(market, last.role, last.network, stream(0))
    if flags:
        rivals = restored()
        conventions.reverse(rivals[last.role].network, flags)
        _practise(market, plan, cycle, learners, rng, lambda steps: on_steps(steps // 2))
        _practise(market, plan, cycle, rivals, rng, lambda steps: on_steps((plan.cycle_steps + steps) // 2))
        learners = min(learners, rivals, key=missed_gain)
    else:
        _practise(market, plan, cycle, learners, rng, on_steps)
    return {
        role: (pack({"actor": (own.network, own.optimiser)}), own.network.actor(market.roles[role].features))
        for role, own in learners.items()
    }
