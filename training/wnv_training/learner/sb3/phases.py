"""One phase of training with SB3: one role learns for a while, and everyone else stands still."""

import io
from collections.abc import Callable, Mapping

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from wnv_baselines.policies import make_players
from wnv_baselines.policies.players import RandomPlayer
from wnv_baselines.runs import Actor
from wnv_env import BatchEnv, Market, State, limits
from wnv_env.arrays import Array
from wnv_env.rounds import Player
from wnv_env.views.seats import Seats
from wnv_training.learner.plan import ALGORITHMS, TRAINING_STREAM, Plan
from wnv_training.learner.sb3.algorithms import anneal, build_model, live_actor, noise_at
from wnv_training.learner.sb3.credit import CreditedVecEnv

_WILD_SHARE = 0.5


class VariedLeader:
    """A leader's moves, scattered so that followers learn to answer any move, and most exactly likely ones.

    Some episodes, or all before the leader has learned, keep near a point drawn from the whole action box.
    The rest keep near the leader's policy.
    """

    def __init__(self, market: Market, role: str, learned: Player | None, jitter: float) -> None:
        self.random, self.learned, self.jitter = RandomPlayer(market, role), learned, jitter

    def __call__(self, state: State) -> Array:
        fresh, lasting = self.random(state), self.random(state | {"round": np.full_like(state["round"], -1)})
        wild = lasting + 0.1 * fresh
        if self.learned is None:
            return wild
        is_wild = state["episode"][:, None, None] < np.uint64(_WILD_SHARE * 2**64)
        return np.where(is_wild, wild, self.learned(state) + 0.15 * lasting + self.jitter * fresh)


class _EveryRollout(BaseCallback):
    def __init__(self, call: Callable[[int], None]) -> None:
        super().__init__()
        self.call = call

    def _on_rollout_start(self) -> None:
        self.call(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True


def _opponents(
    market: Market, plan: Plan, role: str, actors: Mapping[str, Actor], progress: float
) -> dict[str, Player]:
    """Return the other roles' players: the reference's for those that do not learn in this run."""
    players = make_players(market, actors)
    is_earlier = True
    for stage in market.stages:
        is_earlier &= role not in stage
        for other in set(plan.roles) & set(stage):
            if is_earlier:
                jitter = noise_at(market, role, progress)
                players[other] = VariedLeader(
                    market, other, players[other] if other in actors else None, jitter
                )
            elif other not in actors:
                players[other] = RandomPlayer(market, other)
    return players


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
    steps, agents = plan.phase_steps, len(market.roles[role].agents)
    seats = min(ALGORITHMS[plan.algo].seats, steps // 32)
    batch = BatchEnv(market, max(min(seats // agents, limits.MAX_BATCH_CELLS // market.scenario.cells()), 1))
    stream = np.random.SeedSequence(plan.seed, spawn_key=(TRAINING_STREAM, cycle, plan.roles.index(role)))
    batch.rounds, batch.rng = plan.rounds, np.random.default_rng(stream)
    others = _opponents(market, plan, role, actors, cycle / plan.cycles)
    env = CreditedVecEnv(Seats(batch, role, others), patient=plan.gamma > 0.0)
    model = build_model(plan.algo, env, plan.gamma, int(stream.generate_state(1)[0]))
    if saved is not None:
        model.set_parameters(io.BytesIO(saved), device="cpu")  # type: ignore[arg-type]
    env.mean_actions = actor = live_actor(model, market.roles[role])

    def on_rollout(done: int) -> None:
        progress = (cycle + done / steps) / plan.cycles
        anneal(model, progress, noise_at(market, role, progress))
        on_steps(done)

    model.learn(steps, callback=_EveryRollout(on_rollout), log_interval=None)  # type: ignore[arg-type]
    file = io.BytesIO()
    model.save(file, exclude=["_last_obs", "_last_episode_starts", "_last_original_obs"])
    return file.getvalue(), actor
