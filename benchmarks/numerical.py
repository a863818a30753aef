"""How good and how quick is `numerical`? The tables of docs/extending.md: python benchmarks/numerical.py

Name `accuracy`, `scoring` or `seats` to measure only that. Times are CPU time, on one core.
"""

import runpy
import sys
import time
import warnings
from pathlib import Path

import gymnasium

from wnv_baselines import ScoreWarning, evaluate, numerical

EXAMPLES, SEED = Path(__file__).parents[1] / "examples", 7
TASKS = ["kelly/classic", "cournot", *(f"{name}/varied" for name in ("kelly", "stackelberg", "trilevel"))]


def timed(task: str, policy: str, episodes: int, **keys: int) -> tuple:
    """Return the scores and their seconds, with compiled kernels but no solution at hand."""
    evaluate(task, policy, 1, rounds=1)
    numerical._recent.cache_clear()
    began = time.process_time()
    return evaluate(task, policy, episodes, SEED, **keys), time.process_time() - began


def accuracy() -> None:
    """Score `numerical` by the formulas, of which it knows nothing, in first rounds."""
    print(
        "| task | `regret` | `nash_conv` | `welfare_lost` | seconds an episode |\n|---|---:|---:|---:|---:|"
    )
    for task in (*TASKS, "exchange/varied", "auction/varied"):
        scores, seconds = timed(task, "numerical", 50, rounds=1)
        figures = " | ".join(f"{own:.4%}" for own in (scores.regret, scores.nash_conv, scores.welfare_lost))
        print(f"| `{task}` | {figures} | {seconds / 50:.2g} |", flush=True)


def scoring() -> None:
    """Score 100 whole episodes of the variant."""
    print("| task | policy | `regret` | seconds |\n|---|---|---:|---:|")
    for task, old in (("sla/classic", "kelly"), ("sla/varied", "gkm")):
        for policy in ("reference", old, "random"):
            scores, seconds = timed(task, policy, 100)
            print(f"| `{task}` | `{policy}` | {scores.regret:.3%} | {seconds:.1f} |", flush=True)


def seats() -> None:
    """Play an episode at random, in a seat whose others play `numerical`."""
    print("| seat | environments | steps a second |\n|---|---:|---:|")
    for seat in ("MvnoClassic", "MvnoVaried", "InpVaried"):
        for count in (1, 64):
            env = gymnasium.make_vec(f"wnv/Sla{seat}-v0", count)
            began, rounds = time.process_time(), env.unwrapped.batch.market.rounds
            env.reset(seed=SEED)
            env.action_space.seed(SEED)
            for _ in range(rounds):
                env.step(env.action_space.sample())
            rate = count * rounds / (time.process_time() - began)
            print(f"| `wnv/Sla{seat}-v0` | {count} | {float(f'{rate:.2g}'):,.0f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ScoreWarning)
    runpy.run_path(str(EXAMPLES / "sla_market.py"))
    sys.path.append(str(EXAMPLES / "custom_market"))
    __import__("cournot_market")
    for table in (accuracy, scoring, seats):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
            print()
