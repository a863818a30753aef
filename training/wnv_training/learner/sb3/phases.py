"""One phase of training with SB3: one role learns for a while, and everyone else stands still."""

import io
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from wnv_baselines.policies import make_players
from wnv_baselines.policies.players import RandomPlayer
from wnv_baselines.runs import Actor
from wnv_env import BatchEnv, Market, State
from wnv_env.engine.rounds import Player
from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_env.views.seats import Seats
from wnv_training.learner.plan import BUDGETS, PLAIN, TRAINING_STREAM, Plan, recipe_for
from wnv_training.learner.sb3 import plain
from wnv_training.learner.sb3.actors import final_actor, live_actor
from wnv_training.learner.sb3.algorithms import anneal, build_model, noise_at
from wnv_training.learner.sb3.credit import CreditedVecEnv
from wnv_training.vec_env import SeatsVecEnv

_WILD_SHARE = 0.5


class VariedLeader:
    """A leader's moves, scattered so that followers learn to answer any move, and most exactly likely ones.

    Some episodes, or all before the leader has learned, keep near a point drawn from the whole action box.
    The rest keep near the leader's policy.
    """

    def __init__(self, market: Market, role: str, learned: Player | None, jitter: float) -> None:
        self.random, self.learned, self.jitter = RandomPlayer(market, role), learned, jitter

    def __call__(self, state: State) -> Array:
        fresh, lasting = self.random(state), self.random.lasting(state)
        wild = lasting + 0.1 * fresh
        if self.learned is None:
            return wild
        is_wild = state["episode"][:, None, None] < np.uint64(_WILD_SHARE * 2**64)
        return np.where(is_wild, wild, self.learned(state) + 0.15 * lasting + self.jitter * fresh)


class EveryRollout(BaseCallback):
    """Tell the steps taken before each rollout, and let none go on that begins after `steps`."""

    def __init__(self, call: Callable[[int], None], steps: int) -> None:
        super().__init__()
        self.call, self.steps, self._done = call, steps, 0

    def _on_training_start(self) -> None:
        self._before = self.model.num_timesteps

    def _on_rollout_start(self) -> None:
        self._done = self.model.num_timesteps - self._before
        self.call(min(self._done, self.steps))

    def _on_step(self) -> bool:
        return self._done < self.steps


class _WithoutInfos(SeatsVecEnv):
    """Seats for a discount of 0, where SB3's work on the last observation of each episode is wasted."""

    def _infos(self, observations: Array) -> list[dict[str, Any]]:
        return [{}] * self.num_envs


@dataclass(frozen=True)
class _Phase:
    """One role's turn in one cycle, beside the `actors` that the run has so far."""

    market: Market
    plan: Plan
    cycle: int
    role: str
    actors: Mapping[str, Actor]
    stream: np.random.SeedSequence

    @property
    def seed(self) -> int:
        """The seed of the model."""
        return int(self.stream.generate_state(1)[0])

    def seats(self, most: int, rounds: int, others: Mapping[str, str]) -> Seats:
        """Return the role's seats in enough copies of the market. The reference plays all but `others`."""
        market = self.market
        copies = min(most, self.plan.phase_steps(self.role) // 32) // len(market.roles[self.role].agents)
        batch = BatchEnv(market, max(min(copies, limits.MAX_BATCH_CELLS // market.scenario.cells()), 1))
        batch.rounds, batch.rng = rounds, np.random.default_rng(self.stream)
        return Seats(batch, self.role, self._opponents(others))

    def _opponents(self, others: Mapping[str, str]) -> dict[str, Player]:
        market, role, actors = self.market, self.role, self.actors
        stand_ins = {other: name for other, name in others.items() if other not in self.plan.roles}
        players = make_players(market, {**stand_ins, **actors})
        is_earlier = True
        for stage in market.stages:
            is_earlier &= role not in stage
            for other in set(self.plan.roles) & set(stage):
                if is_earlier:
                    jitter = noise_at(market, role, self.cycle / self.plan.cycles)
                    learned = players[other] if other in actors else None
                    players[other] = VariedLeader(market, other, learned, jitter)
                elif other not in actors:
                    players[other] = RandomPlayer(market, other)
        return players


def _learn_plainly(
    phase: _Phase, saved: bytes | None, on_steps: Callable[[int], None]
) -> tuple[bytes, Actor]:
    market, plan, steps = phase.market, phase.plan, phase.plan.phase_steps(phase.role)
    recipe = recipe_for(plan.algo, market, phase.role, plan.gamma)
    options = recipe["env_kwargs"]
    rounds = min(options.get("rounds", market.rounds), market.rounds)
    seats = phase.seats(recipe["n_envs"], rounds, options.get("others", {}))
    env = SeatsVecEnv(seats) if plan.gamma > 0.0 else _WithoutInfos(seats)
    model, callbacks = plain.build_model(plan.algo, recipe, env, phase.seed)
    if saved is not None:
        plain.restore(model, saved)
    # The recipe's schedules span the whole run, so `learn` is given all that is left, and stopped early.
    model.num_timesteps, left = phase.cycle * steps, (plan.cycles - phase.cycle) * steps
    callbacks.append(EveryRollout(on_steps, steps))
    model.learn(left, callbacks, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
    actor = deepcopy(final_actor(model, market.roles[phase.role]))
    return plain.stored(model) if left > steps else plain.published(model), actor


def _learn_from_replays(
    phase: _Phase, saved: bytes | None, on_steps: Callable[[int], None]
) -> tuple[bytes, Actor]:
    market, plan, role, steps = phase.market, phase.plan, phase.role, phase.plan.phase_steps(phase.role)
    env = CreditedVecEnv(phase.seats(BUDGETS[plan.algo].seats, plan.rounds, {}), patient=plan.gamma > 0.0)
    model = build_model(plan.algo, env, plan.gamma, phase.seed)
    if saved is not None:
        model.set_parameters(io.BytesIO(saved), device="cpu")  # type: ignore[arg-type]
    env.mean_actions = actor = live_actor(model, market.roles[role])

    def on_rollout(done: int) -> None:
        progress = (phase.cycle + done / steps) / plan.cycles
        anneal(model, progress, noise_at(market, role, progress))
        on_steps(done)

    model.learn(steps, EveryRollout(on_rollout, steps), log_interval=None)  # type: ignore[arg-type]
    return plain.stored(model), actor


def train_phase(
    market: Market,
    plan: Plan,
    cycle: int,
    role: str,
    saved: bytes | None,
    actors: Mapping[str, Actor],
    on_steps: Callable[[int], None],
) -> tuple[bytes, Actor]:
    """Train one role from its `saved` model, and return the new model's file and its policy.

    The result depends on the arguments alone, so a resumed run ends exactly as an unbroken one.
    """
    stream = np.random.SeedSequence(plan.seed, spawn_key=(TRAINING_STREAM, cycle, plan.roles.index(role)))
    phase = _Phase(market, plan, cycle, role, actors, stream)
    return (_learn_plainly if plan.algo in PLAIN else _learn_from_replays)(phase, saved, on_steps)
