"""Train the roles of a task into a run folder."""

import os
import platform
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Protocol, cast

from threadpoolctl import threadpool_limits

from wnv_baselines.registry import baselines_of
from wnv_baselines.runs import RECORD, damaged_model, load_actors, read_json
from wnv_env import InputError, Market, __version__
from wnv_env.guards import limits
from wnv_env.scenario.memory import check_copies, copies_set_by
from wnv_env.tasks import Task, load_market
from wnv_training.cli.progress import in_notebook, progress_bar
from wnv_training.extras import import_for
from wnv_training.files import claim_folder, write_json
from wnv_training.learner import curve
from wnv_training.learner.checkpoints import CHECKPOINT, Checkpoint, check_curve
from wnv_training.learner.pg import stack as pg
from wnv_training.learner.plan import METHOD, Plan, make_plan

_PACKAGES = ("stable-baselines3", "torch", "gymnasium", "pettingzoo", "numpy", "numba")
_TURN = threading.RLock()


class Stack(Protocol):
    """A way to learn. `pg/stack.py` and `sb3/stack.py` are the two that there are."""

    def episodes_held(self, market: Market, plan: Plan) -> int:
        """Return the most episodes that training holds at once, or 0 if they are few."""

    def train_cycle(
        self, market: Market, plan: Plan, cycle: int, learned: Checkpoint, on_steps: Callable[[int], None]
    ) -> None:
        """Advance the models and actors of `learned` by one cycle, and tell how many of its steps are done.

        The result depends on the arguments alone, so a resumed run ends exactly as an unbroken one.
        """

    def model_files(self, market: Market, plan: Plan, learned: Checkpoint) -> dict[str, bytes]:
        """Return the `<role>.zip` files of a finished run."""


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
        algo: `"plain_ppo"` and `"plain_sac"` are Stable-Baselines3 on payoffs alone. The rest replay the
            simulator: `"pg"`, our own policy gradient, and SB3's `"ppo"`, `"sac"`, `"td3"` and `"a2c"`.
            The default is `"pg"`, unless `gamma` is above 0 in a market whose own discount is 0, or the
            folder was begun when the default was `"ppo"`. All but `"pg"` need the extra `train`.
        steps: How many actions to learn from, over all roles. The default suits the algorithm.
        seed: Decides the whole run.
        role: Train only this role, against the reference in the others.
        gamma: The discount, by default the market's own.
            At 0 agents care for the present round, as regret does; patient ones may collude.
        on_progress: Called with the part of the run that is done, and the latest settled regret or None.
            Without it, a notebook shows a bar.
        **overrides: Scenario keys to replace.
    """
    market, folder = load_market(task, **overrides), Path(out)
    plan = make_plan(market, _first_default(folder) if algo is None else algo, steps, seed, role, gamma)
    stack = _stack_of(plan)
    baselines_of(market)  # a market that cannot be scored is refused before the folder is made
    if not os.path.exists(folder / RECORD):  # and so is one that would not fit in memory
        check_copies(market.scenario, _episodes_held(market, plan, stack), None)
    settings = {**plan.settings(), "market_version": market.version, "scenario": market.scenario.model_dump()}
    fresh = {"method": METHOD, "packages": versions(), "finished": False}
    with claim_folder(folder, RECORD, settings, fresh, newer=["method"]) as record:
        if record["finished"]:
            _check_finished(market, folder, record)
        else:
            with _process_borrowed(), copies_set_by(None), _progress(on_progress) as show:
                done = _run_cycles(market, plan, stack, folder, show)
                done.models = stack.model_files(market, plan, done)
            done.publish(folder)
            record |= {"finished": True, "sb3_models": bool(done.models)}
            record |= {"cpu_seconds": round(done.cpu_seconds, 1), "curve": done.curve}
            write_json(folder / RECORD, record)
        (folder / CHECKPOINT).unlink(missing_ok=True)
    return record


@contextmanager
def _process_borrowed() -> Iterator[None]:
    """Wait for other threads' runs, since SB3's generators and the limit on BLAS are the whole process's."""
    if not _TURN.acquire(blocking=False):
        warnings.warn("Runs in threads take turns, to be repeatable. For speed, use processes.", stacklevel=4)
        _TURN.acquire()
    try:
        with threadpool_limits(1, "blas"):  # small networks run faster so, and results do not vary
            yield
    finally:
        _TURN.release()


@contextmanager
def _progress(
    given: Callable[[float, float | None], None] | None,
) -> Iterator[Callable[[float, float | None], None]]:
    if given or not in_notebook():
        yield given or (lambda *_: None)
        return
    with progress_bar("Training") as update:
        yield lambda done, regret: update(done, "" if regret is None else f"settled regret {regret:.3%}")


def _first_default(folder: Path) -> str | None:
    """Return PPO for a run that was begun when that was the default."""
    path = folder / RECORD
    return "ppo" if os.path.isfile(path) and "method" not in read_json(path) else None


def _stack_of(plan: Plan) -> Stack:
    return pg if plan.algo == "pg" else cast(Stack, import_for("train", "wnv_training.learner.sb3.stack"))


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that decide a run."""
    found = {"python": platform.python_version(), "wnv-env": __version__}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def _episodes_held(market: Market, plan: Plan, stack: Stack) -> int:
    """Return how many episodes a run holds at once: those of the curve and their twins, or the stack's."""
    held = max(2 * curve.episodes(market), stack.episodes_held(market, plan))
    return max(min(held, limits.MAX_BATCH_CELLS // market.scenario.cells()), 1)


def _check_finished(market: Market, folder: Path, record: dict[str, Any]) -> None:
    """Do not let a damaged run pass for a whole one."""
    if fault := damaged_model(folder, record["roles"]):
        raise InputError(fault)
    load_actors(folder, market)
    if record.get("curve"):
        check_curve(folder, record["curve"])
    for path in (folder / f"{role}.zip" for role in record["roles"]):
        if record.get("sb3_models", True) and not path.exists():
            warnings.warn(f"{path} is missing. The run still plays, from its .npz files.", stacklevel=3)


def _run_cycles(
    market: Market, plan: Plan, stack: Stack, folder: Path, on_progress: Callable[[float, float | None], None]
) -> Checkpoint:
    learned = Checkpoint.load(folder)

    def on_steps(steps: int) -> None:
        done = len(learned.curve) * plan.cycle_steps + steps
        regret = learned.curve[-1]["settled_regret"] if learned.curve else None
        on_progress(min(done / plan.steps, 1.0), regret)

    with curve.tensorboard_log(folder, len(learned.curve) * plan.cycle_steps) as log:
        for cycle in range(len(learned.curve), plan.cycles):
            began = time.process_time()
            stack.train_cycle(market, plan, cycle, learned, on_steps)
            point = {"steps": (cycle + 1) * plan.cycle_steps} | curve.point(market, learned.actors)
            learned.curve.append(point)
            learned.cpu_seconds += time.process_time() - began
            log(point)
            learned.save(folder)
            on_steps(0)
    return learned
