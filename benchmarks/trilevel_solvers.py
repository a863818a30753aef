"""Compare the `trilevel` reference with the paper's nested evolution, on 2 × 20 differing users.

Run `python benchmarks/trilevel_solvers.py [DROPS]`. Evolution answers for the MVNOs too, and a poor answer
can flatter the InP, so its wholesale prices are also judged against the MVNOs' best answers.
"""

import argparse
import time
from typing import Any

import wnv_env
from wnv_baselines import Solution, make_policy, solve

TASK = "trilevel/varied"
CELL: dict[str, Any] = {"operators.users": 20, "subchannels": 24, "tx_power_dbm": 26.0}


def timed(baseline: str, seed: int) -> tuple[Solution, float]:
    """Return a baseline's solution for one drop, and the CPU seconds that it took."""
    start = time.process_time()
    solution = solve(TASK, baseline, seed, **CELL)
    return solution, time.process_time() - start


def answered_at_best(solution: Solution, seed: int) -> float:
    """Return the InP's payoff for a solution's wholesale prices, when both MVNOs answer at best."""
    batch = wnv_env.batch_env(TASK, **CELL)
    batch.reset(seed)
    prices = [[[solution["inp"]["subchannel_price"], solution["inp"]["watt_price"]]]]
    observations, _, _ = batch.step({"inp": batch.market.roles["inp"].to_actions(prices)})
    _, rewards, _ = batch.step(make_policy("reference", batch)(observations))
    return float(rewards["inp"][0, 0])


def main() -> None:
    """Print the InP's payoff and the CPU time of both solvers, for each drop."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drops", type=int, nargs="?", default=5, help="how many cells to solve")
    drops = parser.parse_args().drops
    for baseline in ("reference", "nested_de"):  # compile before the clock starts
        solve(TASK, baseline, de_population=5, de_generations=1)
    print("drop  reference  nested_de  with best answers  reference s  nested_de s  speed-up")
    for seed in range(drops):
        (reference, fast_s), (evolved, slow_s) = timed("reference", seed), timed("nested_de", seed)
        print(
            f"{seed:4}  {reference['inp']['payoff']:9.2f}  {evolved['inp']['payoff']:9.2f}  "
            f"{answered_at_best(evolved, seed):17.2f}  "
            f"{fast_s:11.3f}  {slow_s:11.2f}  {slow_s / fast_s:8.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
