"""Train the roles of a task into a run folder."""

import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from wnv_baselines import evaluate
from wnv_baselines.registry import baselines_of
from wnv_baselines.runs import RECORD, Actor, load_actors
from wnv_env import Market, limits
from wnv_env.tasks import Task, load_market
from wnv_training.files import claim_folder, write_json
from wnv_training.learner.checkpoints import CHECKPOINT, Checkpoint
from wnv_training.learner.phases import train_phase
from wnv_training.learner.plan import Plan, make_plan

_PACKAGES = ("wnv-env", "stable-baselines3", "torch", "gymnasium", "pettingzoo", "numpy", "numba")
_CURVE_EPISODES, _CURVE_ROUNDS, _CURVE_SEED = 32, 8, 2**64


def train(
    task: Task,
    out: str | os.PathLike[str],
    *,
    algo: str = "ppo",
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
        algo: `"ppo"`, `"sac"`, `"td3"` or `"a2c"`.
        steps: How many actions to learn from, over all roles. The default suits the algorithm.
        seed: Decides the whole run.
        role: Train only this role, against the reference in the others.
        gamma: The discount, by default the market's own.
            At 0 agents care for the present round, as regret does; patient ones may collude.
        on_progress: Called with the part of the run that is done, and the latest settled regret or None.
        **overrides: Scenario keys to replace.
    """
    market, folder = load_market(task, **overrides), Path(out)
    plan = make_plan(market, algo, steps, seed, role, gamma)
    baselines_of(market)  # a market that cannot be scored is refused before the folder is made
    settings = {**plan.settings(), "market_version": market.version, "scenario": market.scenario.model_dump()}
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    with claim_folder(folder, RECORD, settings, {"packages": versions, "finished": False}) as record:
        if record["finished"]:
            load_actors(folder, market)  # a damaged run must not pass for a whole one
        else:
            with one_core():
                done = _run_cycles(market, plan, folder, on_progress or (lambda *_: None))
            done.publish(folder)
            record |= {"finished": True, "cpu_seconds": round(done.cpu_seconds, 1), "curve": done.curve}
            write_json(folder / RECORD, record)
        (folder / CHECKPOINT).unlink(missing_ok=True)
    return record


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
    done = len(checkpoint.curve) * len(plan.roles) * plan.phase_steps

    def on_steps(steps: int) -> None:
        on_progress(
            min((done + steps) / plan.steps, 1.0),
            checkpoint.curve[-1]["settled_regret"] if checkpoint.curve else None,
        )

    for cycle in range(len(checkpoint.curve), plan.cycles):
        began = time.process_time()
        for role in plan.roles:
            trained = train_phase(
                market, plan, cycle, role, checkpoint.models.get(role), checkpoint.actors, on_steps
            )
            checkpoint.models[role], checkpoint.actors[role] = trained
            done += plan.phase_steps
        checkpoint.curve.append({"steps": done} | _regrets(market, checkpoint.actors))
        checkpoint.cpu_seconds += time.process_time() - began
        _log_to_tensorboard(folder, checkpoint.curve[-1])
        checkpoint.save(folder)
        on_steps(0)
    return checkpoint


def _regrets(market: Market, actors: Mapping[str, Actor]) -> dict[str, float]:
    """Return a point of the curve, from a few short episodes that training never meets."""
    episodes = max(min(_CURVE_EPISODES, limits.MAX_BATCH_CELLS // market.scenario.cells() // 2), 1)
    scores = evaluate(
        market.scenario, actors, episodes, _CURVE_SEED, rounds=min(market.scenario.rounds, _CURVE_ROUNDS)
    )
    by_role = {f"{role}_settled_regret": figures["settled_regret"] for role, figures in scores.roles.items()}
    return {name: getattr(scores, name) for name in ("regret", "settled_regret", "welfare_lost")} | by_role


def _log_to_tensorboard(folder: Path, point: Mapping[str, float]) -> None:
    if find_spec("tensorboard") is None:
        return
    from torch.utils.tensorboard import SummaryWriter

    # purge_step hides what a killed run logged after its last checkpoint.
    with SummaryWriter(str(folder / "tensorboard"), purge_step=int(point["steps"])) as writer:
        for name in point.keys() - {"steps"}:
            writer.add_scalar(f"eval/{name}", point[name], point["steps"])
