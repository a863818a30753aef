"""The algorithm `pg` for markets in which actions have a future: an actor and a critic that learn from twins.

The critic never fits a return, most of which is luck. It fits how much more one twin goes on to earn than the
other, from the observations of both. Neither network sees anything but an agent's own observations.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from wnv_baselines.runs import Actor
from wnv_env import Market, Role
from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_training.learner.pg.network import Network
from wnv_training.learner.pg.patient_twins import Twins, play_twins
from wnv_training.learner.pg.soap import Soap
from wnv_training.learner.pg.storing import pack, unpack
from wnv_training.learner.plan import TRAINING_STREAM, Plan

_HIDDEN = (48, 48, 48)
_BATCH, _MINIBATCH = 16_384, 1_024  # pairs of actions
_NOISE = (0.1, 0.03)  # at the start and the end
_ACTOR_RATE, _CRITIC_RATE = 4e-3, 5e-3
_ACTOR_LAMBDA, _CRITIC_LAMBDA = 0.7, 0.9  # of generalised advantage estimation
_STIFFNESS = 0.2  # holds the policy near the one that played the batch
_PULL = 0.02  # towards the action box, outside which no action has a slope
_SAMPLE_ACTION, _SAMPLE_NOISE = -0.5, 0.3  # the play whose observations set the networks' input scales


def discounted(values: Array, factor: float) -> Array:
    """Return for each round, on the first axis, the discounted sum from there to the end."""
    sums = values.copy()
    for now in reversed(range(len(sums) - 1)):
        sums[now] += factor * sums[now + 1]
    return sums


def _size(values: Array) -> float:
    return math.sqrt(np.square(values, dtype=float).mean()) or 1.0


@dataclass
class _Learner:
    """One role's policy, and its critic, whose outputs are in the unit of payoffs."""

    actor: Network
    actor_optimiser: Soap
    critic: Network
    critic_optimiser: Soap

    @classmethod
    def untrained(cls, role: Role, seen: Array, rng: np.random.Generator) -> "_Learner":
        sample = seen.reshape(-1, len(role.features))
        actor, critic = (Network.untrained(sample, _HIDDEN, outputs, rng) for outputs in (len(role.moves), 1))
        critic.layers[-1][:] = 0.0
        return cls(actor, Soap(), critic, Soap())

    @classmethod
    def restored(cls, saved: bytes) -> "_Learner":
        parts = unpack(saved)
        return cls(*parts["actor"], *parts["critic"])

    def stored(self) -> bytes:
        actor, critic = (self.actor, self.actor_optimiser), (self.critic, self.critic_optimiser)
        return pack({"actor": actor, "critic": critic})

    def learn(self, twins: Twins, gamma: float, noise: float, pace: float, rng: np.random.Generator) -> None:
        """Make one pass over a batch. `pace` scales the learning rates."""
        rounds, seats = twins.gaps.shape
        leads = np.zeros((rounds + 1, seats))  # what the critic expects the first twin to earn more
        for now in range(1, rounds) if gamma else ():
            leads[now] = (self.critic(twins.seen[0, now]) - self.critic(twins.seen[1, now]))[:, 0]
        surprises = twins.gaps + gamma * leads[1:] - leads[:-1]
        minibatches = np.array_split(rng.permutation(rounds * seats), math.ceil(rounds * seats / _MINIBATCH))
        self._improve(twins, discounted(surprises, gamma * _ACTOR_LAMBDA), noise, pace, minibatches)
        if gamma:
            targets = leads[:-1] + discounted(surprises, gamma * _CRITIC_LAMBDA)
            self._fit(twins.seen, targets, noise, _size(twins.gaps) / noise, pace, minibatches)

    def _improve(
        self, twins: Twins, gains: Array, noise: float, pace: float, minibatches: list[Array]
    ) -> None:
        """Move each action towards the twin that gained more."""
        directions = twins.draws * (gains / _size(gains))[..., None]
        seen, means, directions = (
            own.reshape(gains.size, -1) for own in (twins.seen[0], twins.means, directions)
        )
        for chosen in minibatches:
            values = self.actor.forward(seen.take(chosen, axis=0))
            moved, outside = values[-1] - means[chosen], values[-1] - values[-1].clip(-1.0, 1.0)
            slopes = directions[chosen] - _STIFFNESS * moved / noise - _PULL * outside
            gradients = self.actor.gradients(values, slopes)
            self.actor_optimiser.ascend(self.actor.layers, gradients, _ACTOR_RATE * pace)

    def _fit(
        self, seen: Array, targets: Array, noise: float, unit: float, pace: float, minibatches: list[Array]
    ) -> None:
        """Fit the critic's difference between the twins. It learns in `unit`, to suit any currency."""
        seen, targets = seen.reshape(2, targets.size, -1), targets.reshape(-1, 1) / unit
        self.critic.layers[-1] /= unit
        for chosen in minibatches:
            values = self.critic.forward(seen.take(chosen, axis=1).reshape(2 * len(chosen), -1))
            errors = (targets[chosen] - values[-1][: len(chosen)] + values[-1][len(chosen) :]) / noise
            gradients = self.critic.gradients(values, np.concatenate([errors, -errors]))
            self.critic_optimiser.ascend(self.critic.layers, gradients, _CRITIC_RATE * pace)
        self.critic.layers[-1] *= unit


def _untrained(market: Market, roles: list[str], rows: int, rng: np.random.Generator) -> dict[str, _Learner]:
    policies = dict.fromkeys(roles, lambda seen: np.full((len(seen), 1), _SAMPLE_ACTION))
    sample = play_twins(market, policies, rows, _SAMPLE_NOISE, rng)
    return {name: _Learner.untrained(market.roles[name], sample[name].seen, rng) for name in roles}


def train_cycle(
    market: Market, plan: Plan, cycle: int, saved: Mapping[str, bytes], on_steps: Callable[[int], None]
) -> dict[str, tuple[bytes, Actor]]:
    """Train all roles from their `saved` states, and return each one's new state and policy.

    The result depends on the arguments alone, so a resumed run ends exactly as an unbroken one.
    """
    rng = np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=(TRAINING_STREAM, cycle)))
    episode_steps = market.rounds * sum(len(market.roles[name].agents) for name in plan.roles)
    most = limits.MAX_BATCH_CELLS // market.scenario.cells() // 2
    rows = max(min(min(_BATCH, plan.cycle_steps) // episode_steps, most), 1)
    if saved:
        learners = {name: _Learner.restored(saved[name]) for name in plan.roles}
    else:
        learners = _untrained(market, plan.roles, rows, rng)
    batches = max(round(plan.cycle_steps / (rows * episode_steps)), 1)
    for batch in range(batches):
        on_steps(batch * rows * episode_steps)
        done = cycle * batches + batch
        progress = done / (plan.cycles * batches)
        noise = float(_NOISE[0] * (_NOISE[1] / _NOISE[0]) ** progress)
        pace = min((done + 1) / 3.0, 1.0, 0.02 + 1.5 * (1.0 - progress))
        played = play_twins(market, {name: own.actor for name, own in learners.items()}, rows, noise, rng)
        for name, own in learners.items():
            own.learn(played[name], plan.gamma, noise, pace, rng)
    return {
        name: (own.stored(), own.actor.actor(market.roles[name].features)) for name, own in learners.items()
    }
