"""What the default search of `exploit` finds, and its CPU time: python benchmarks/lasting_gains.py

Give TASK:BASELINE to search only those. `--operators` times kelly/classic at growing sizes instead.
"""

import sys
import time

from wnv_baselines import evaluate, exploit
from wnv_baselines.scoring.wording import figure

PAIRS = {
    "kelly/varied": ("reference", "heuristic", "gkm_iterative"),
    "kelly/classic": ("heuristic",),
    "kelly/dynamic": ("heuristic",),
    "auction/varied": ("reference", "heuristic"),
    "stackelberg/varied": ("reference", "heuristic", "dual"),
    "trilevel/varied": ("reference", "heuristic"),
    "exchange/varied": ("reference", "heuristic", "tatonnement"),
    "queues/varied": ("reference", "heuristic"),
}


def timed(task: str, policy: str, **keys: int) -> tuple[dict, float]:
    """Return the result and its CPU time, after a small search that loads or compiles the kernels."""
    exploit(task, policy, 1, quick=True, rounds=2, **keys)
    began = time.process_time()
    return exploit(task, policy, **keys).to_dict(), time.process_time() - began


if __name__ == "__main__":
    if sys.argv[1:] == ["--operators"]:
        for count in (2, 4, 8, 32):
            found, seconds = timed("kelly/classic", "heuristic", num_operators=count)
            print(f"{count} operators, {len(found['agents'])} searched: {seconds:.1f} s", flush=True)
        sys.exit()
    named = [pair.rsplit(":", 1) for pair in sys.argv[1:]]
    print("| task | policy | settled regret | lasting gain | CPU s |\n|---|---|---:|---:|---:|")
    for task, policy in named or [(task, policy) for task, own in PAIRS.items() for policy in own]:
        found, seconds = timed(task, policy)
        regret = figure(evaluate(task, policy).to_dict(), "settled_regret").split()[0]
        print(
            f"| `{task}` | `{policy}` | {regret} | {figure(found, 'lasting_gain')} | {seconds:.0f} |",
            flush=True,
        )
        for agent, own in found["agents"].items():
            if own["lasting_gain"]:
                changes = ", ".join(figure(own, f"{name}_change") for name in ("welfare", "revenue"))
                print(
                    f"  {agent} {own['deviation']}: {figure(own, 'lasting_gain')}; {changes}", file=sys.stderr
                )
