"""The figures of `wnv speed`, as the tables of docs/speed.md: python benchmarks/rates.py"""

import sys
from contextlib import redirect_stdout

from wnv_training.cli.speed import measure_speed


def rounded(value: float) -> str:
    """Return a figure to two digits, or three from 100 on."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100.0 else f"{value:.2g}"


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):  # the yardsticks greet on import
        speed = measure_speed(sys.argv[1:])
    headings = ["batch of 1,024", "× CartPole", "MVNO seat", "× Pendulum", "Parallel"]
    headings += ["× simple_spread"] * ("simple_spread" in speed["yardstick_steps_per_s"])
    print(f"| task | {' | '.join(headings)} |\n|---|{'---:|' * len(headings)}")
    for task, figures in speed["tasks"].items():
        print(f"| `{task}` | {' | '.join(rounded(value) for value in figures.values() if value)} |")
    print("\n| yardstick | steps a second |\n|---|---:|")
    for name, rate in speed["yardstick_steps_per_s"].items():
        print(f"| `{name}` | {rounded(rate)} |")
