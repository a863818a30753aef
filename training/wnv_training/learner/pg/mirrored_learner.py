"""One role's part in `mirrored`: its network, its schedules, and one step of learning."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from wnv_baselines.runs import Actor
from wnv_env import Market, State
from wnv_env.engine.rounds import Player, Round
from wnv_env.numerics.arrays import Array
from wnv_training.learner.pg import probes
from wnv_training.learner.pg.network import Network
from wnv_training.learner.pg.soap import Soap
from wnv_training.learner.pg.storing import pack, unpack
from wnv_training.learner.pg.symmetric import SymmetricNetwork, layout_of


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


def _kind(market: Market, role: str) -> _Kind:
    if role not in market.stages[-1]:
        return _LEADER
    return _BIDDER if len(market.stages) == 1 or layout_of(market.roles[role]) else _FOLLOWER


def _falling(progress: float) -> float:
    """Return the part of the learning rate in use. It falls towards the end, so the policy comes to rest."""
    return min(0.003 + (1.0 - progress) / 0.7, 1.0)


class Learner:
    """One role's policy and optimiser. As a `Player` it plays the policy.

    `progress` is a point of the run, from 0 to 1.
    """

    def __init__(self, market: Market, role: str, network: Network, optimiser: Soap) -> None:
        self.market, self.role, self.network, self.optimiser = market, role, network, optimiser
        self.kind = _kind(market, role)

    @classmethod
    def untrained(cls, market: Market, role: str, sample: Array, rng: np.random.Generator) -> "Learner":
        """Return a learner for observations like the rows of `sample`."""
        hidden = _kind(market, role).hidden
        network: Network
        # A variant's rules need not treat the parties alike.
        if not market.changes_rules() and (layout := layout_of(market.roles[role])):
            network = SymmetricNetwork.untrained_for(layout, sample, hidden, rng)
        else:
            network = Network.untrained(sample, hidden, len(market.roles[role].moves), rng)
        return cls(market, role, network, Soap())

    @classmethod
    def restored(cls, market: Market, role: str, saved: bytes) -> "Learner":
        """Return the learner whose state `stored` gave."""
        network, optimiser = unpack(saved)["actor"]
        is_plain = len(network.centre) == len(market.roles[role].features)
        if not is_plain and (layout := layout_of(market.roles[role])):
            network = SymmetricNetwork(network.centre, network.spread, network.layers, layout)
        return cls(market, role, network, optimiser)

    def stored(self) -> tuple[bytes, Actor]:
        """Return the state from which training goes on, and the policy."""
        state = pack({"actor": (self.network, self.optimiser)})
        return state, self.network.actor(self.market.roles[self.role].features)

    def forward(self, state: State) -> tuple[list[Array], Array]:
        """Return the network's values, and its outputs in the shape of the role's actions."""
        seen = self.market.observe(state, self.role)
        values = self.network.forward(seen.reshape(-1, seen.shape[2]))
        return values, values[-1].reshape(*seen.shape[:2], -1)

    def __call__(self, state: State) -> Array:
        return self.forward(state)[1]

    def noise(self, progress: float) -> float:
        """Return the size of near probes."""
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
        """Take one step from a round in which the role played the outputs among `values`.

        The payoff's slope in the action is passed back through the policy, as in Silver et al.,
        "Deterministic Policy Gradient Algorithms". Here probes measure it, where they have a critic.
        """
        slopes = probes.slopes(
            partial(played.payoffs_alone, self.role, players=players),
            played.actions[self.role],
            played.cleared[f"{self.role}.reward"],
            self.noise(progress),
            self.kind.far_weight,
            rng,
        )
        gradients = self.network.gradients(values, slopes.reshape(values[-1].shape))
        self.optimiser.ascend(self.network.layers, gradients, _RATE * _falling(progress))
