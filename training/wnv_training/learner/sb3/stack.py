"""What the training loop asks of Stable-Baselines3."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from wnv_env import Market
from wnv_training.learner.checkpoints import Checkpoint
from wnv_training.learner.plan import Plan
from wnv_training.learner.sb3 import phases
from wnv_training.learner.sb3.algorithms import as_ppo_file


@contextmanager
def torch_borrowed() -> Iterator[None]:
    """Keep torch on one thread, and then put back that setting and the generators that SB3 draws from."""
    threads, python, numpy = torch.get_num_threads(), random.getstate(), np.random.get_state()
    gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(gpus):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python)
        np.random.set_state(numpy)


def episodes_held(market: Market, plan: Plan) -> int:
    """Return 0, as a phase holds few episodes."""
    return 0


def train_cycle(
    market: Market, plan: Plan, cycle: int, learned: Checkpoint, on_steps: Callable[[int], None]
) -> None:
    """Let the roles learn in turn, and put their new models and policies into `learned`."""
    steps_before = 0

    def on_phase_steps(steps: int) -> None:
        on_steps(steps_before + steps)

    with torch_borrowed():
        for role in plan.roles:
            learned.models[role], learned.actors[role] = phases.train_phase(
                market, plan, cycle, role, learned.models.get(role), learned.actors, on_phase_steps
            )
            steps_before += plan.phase_steps(role)


def model_files(market: Market, plan: Plan, learned: Checkpoint) -> dict[str, bytes]:
    """Return each role's model."""
    return learned.models


def ppo_files(market: Market, plan: Plan, learned: Checkpoint) -> dict[str, bytes]:
    """Return the policies of another stack as files that `PPO.load` opens."""
    with torch_borrowed():
        return {role: as_ppo_file(market, role, actor, plan.gamma) for role, actor in learned.actors.items()}
