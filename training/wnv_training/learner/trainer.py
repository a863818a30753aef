"""Train the roles of a task into a run folder."""

import os
import platform
import random
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from wnv_baselines import evaluate
from wnv_baselines.registry import baselines_of
from wnv_baselines.runs import RECORD, Actor, damaged_model, load_actors, read_json
from wnv_env import InputError, Market, limits
from wnv_env.memory import check_copies, copies_set_by
from wnv_env.tasks import Task, load_market
from wnv_training.files import claim_folder, write_json
from wnv_training.learner.checkpoints import CHECKPOINT, Checkpoint
from wnv_training.learner.pg import mirrored, patient
from wnv_training.learner.plan import METHOD, Plan, make_plan
from wnv_training.learner.sb3 import phases
from wnv_training.learner.sb3.algorithms import as_ppo_file

_PACKAGES = ("wnv-env", "stable-baselines3", "torch", "gymnasium", "pettingzoo", "numpy", "numba")
_CURVE_EPISODES, _CURVE_ROUNDS, _CURVE_SEED = 32, 8, 2**64


def train(
    task: Task,
    out: str | os.PathLike[str],
    *,
    algo: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    role: str | None = None,
    gamma: float | None = None,
    on_progress: Callable[[float, float | None], None] | None = None,
    **overrides: Any,
) -> dict[str, Any]:
    """Train one shared policy for each role, on one core, and return the record of the run.

    The same call on the same folder goes on from its last checkpoint, or returns at once if the run has
    finished. A folder that holds anything else is refused. `out` then serves as a policy in `evaluate`.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        out: The run folder.
        algo: `"pg"`, our own policy gradient, or Stable-Baselines3's `"ppo"`, `"sac"`, `"td3"` or `"a2c"`.
            The default is `"pg"`, unless `gamma` is above 0 in a market whose own discount is 0, or the
            folder was begun when the default was `"ppo"`.
        steps: How many actions to learn from, over all roles. The default suits the algorithm.
        seed: Decides the whole run.
        role: Train only this role, against the reference in the others.
        gamma: The discount, by default the market's own.
            At 0 agents care for the present round, as regret does; patient ones may collude.
        on_progress: Called with the part of the run that is done, and the latest settled regret or None.
        **overrides: Scenario keys to replace.
    """
    market, folder = load_market(task, **overrides), Path(out)
    plan = make_plan(market, _first_default(folder) if algo is None else algo, steps, seed, role, gamma)
    baselines_of(market)  # a market that cannot be scored is refused before the folder is made
    if not os.path.exists(folder / RECORD):  # and so is one that would not fit in memory
        check_copies(market.scenario, _episodes_held(market, plan), None)
    settings = {**plan.settings(), "market_version": market.version, "scenario": market.scenario.model_dump()}
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    fresh = {"method": METHOD, "packages": versions, "finished": False}
    with claim_folder(folder, RECORD, settings, fresh, newer=["method"]) as record:
        if record["finished"]:  # a damaged run must not pass for a whole one
            if fault := damaged_model(folder, plan.roles):
                raise InputError(fault)
            load_actors(folder, market)
            for path in (folder / f"{role}.zip" for role in plan.roles):
                if not path.exists():
                    warnings.warn(
                        f"{path} is missing. The run still plays, from its .npz files.", stacklevel=2
                    )
        else:
            with one_core(), _generators_kept(), copies_set_by(None):
                done = _run_cycles(market, plan, folder, on_progress or (lambda *_: None))
                if plan.algo == "pg":
                    done.models = {
                        name: as_ppo_file(market, name, actor, plan.gamma)
                        for name, actor in done.actors.items()
                    }
            done.publish(folder)
            record |= {"finished": True, "cpu_seconds": round(done.cpu_seconds, 1), "curve": done.curve}
            write_json(folder / RECORD, record)
        (folder / CHECKPOINT).unlink(missing_ok=True)
    return record


def _first_default(folder: Path) -> str | None:
    """Return PPO for a run that was begun when that was the default."""
    path = folder / RECORD
    return "ppo" if os.path.isfile(path) and "method" not in read_json(path) else None


@contextmanager
def _generators_kept() -> Iterator[None]:
    """Put back the global generators, which SB3 seeds and draws from."""
    python, numpy = random.getstate(), np.random.get_state()
    gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
    try:
        with torch.random.fork_rng(gpus):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep torch and BLAS on one thread: networks this small run faster so, and results do not vary."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        torch.set_num_threads(threads)


def _run_cycles(
    market: Market, plan: Plan, folder: Path, on_progress: Callable[[float, float | None], None]
) -> Checkpoint:
    checkpoint = Checkpoint.load(folder)
    done = len(checkpoint.curve) * plan.cycle_steps

    def on_steps(steps: int) -> None:
        on_progress(
            min((done + steps) / plan.steps, 1.0),
            checkpoint.curve[-1]["settled_regret"] if checkpoint.curve else None,
        )

    with _tensorboard(folder, done) as log:
        for cycle in range(len(checkpoint.curve), plan.cycles):
            began = time.process_time()
            if plan.algo == "pg":
                train_cycle = patient.train_cycle if market.discount > 0.0 else mirrored.train_cycle
                for role, trained in train_cycle(market, plan, cycle, checkpoint.models, on_steps).items():
                    checkpoint.models[role], checkpoint.actors[role] = trained
                done += plan.cycle_steps
            else:
                for role in plan.roles:
                    checkpoint.models[role], checkpoint.actors[role] = phases.train_phase(
                        market, plan, cycle, role, checkpoint.models.get(role), checkpoint.actors, on_steps
                    )
                    done += plan.phase_steps
            checkpoint.curve.append({"steps": done} | _regrets(market, checkpoint.actors))
            checkpoint.cpu_seconds += time.process_time() - began
            log(checkpoint.curve[-1])
            checkpoint.save(folder)
            on_steps(0)
    return checkpoint


def _curve_episodes(market: Market) -> int:
    return max(min(_CURVE_EPISODES, limits.MAX_BATCH_CELLS // market.scenario.cells() // 2), 1)


def _episodes_held(market: Market, plan: Plan) -> int:
    """Return how many episodes a run holds at once: those of the curve and their twins, or those of pg."""
    is_mirrored = plan.algo == "pg" and market.discount == 0.0
    held = max(2 * _curve_episodes(market), mirrored.episodes_held(market, plan) if is_mirrored else 0)
    return max(min(held, limits.MAX_BATCH_CELLS // market.scenario.cells()), 1)


def _regrets(market: Market, actors: Mapping[str, Actor]) -> dict[str, float]:
    """Return a point of the curve, from a few episodes that training never meets."""
    is_whole = market.discount > 0.0 or market.needs_horizon  # a short episode would be another game
    rounds = market.scenario.rounds if is_whole else min(market.scenario.rounds, _CURVE_ROUNDS)
    scores = evaluate(market.scenario, actors, _curve_episodes(market), _CURVE_SEED, rounds=rounds)
    by_role = {f"{role}_settled_regret": figures["settled_regret"] for role, figures in scores.roles.items()}
    point = {name: getattr(scores, name) for name in ("regret", "settled_regret", "welfare_lost")} | by_role
    if interval := scores.ci95["settled_regret"]:
        point["settled_regret_low"], point["settled_regret_high"] = interval
    return point


@contextmanager
def _tensorboard(folder: Path, done: int) -> Iterator[Callable[[Mapping[str, float]], None]]:
    """Yield a function that logs a point of the curve, after the `done` steps of a checkpoint.

    All points go to one file. TensorBoard reads files by name, which within a second is not their order.
    """
    if find_spec("tensorboard") is None:
        yield lambda _: None
        return
    from torch.utils.tensorboard import SummaryWriter

    # purge_step hides what a killed run logged after its last checkpoint.
    with SummaryWriter(str(folder / "tensorboard"), purge_step=done + 1) as writer:

        def log(point: Mapping[str, float]) -> None:
            for name in point.keys() - {"steps"}:
                writer.add_scalar(f"eval/{name}", point[name], point["steps"])
            writer.flush()

        yield log
