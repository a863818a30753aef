"""Draw docs/images/queues.png: a trained agent waits out a price peak that `myopic` pays.

    wnv train queues --out runs/patient
    python benchmarks/queues_picture.py runs/patient docs/images/queues.png

Each takes the same video slice against the reference, whose bids are fixed, so both meet the same prices. The
episode is the one in which waiting shows best. The script also prints the means over all episodes.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import wnv_env
from wnv_baselines import trace
from wnv_baselines.pictures import picture_files

TASK, SEAT, EPISODES, SEED = "queues/varied", 2, 1_000, 0
COLOURS = {"patient": "#0072b2", "myopic": "#d55e00"}
PEAK = 1.5  # times the episode's median, and the mean of the rounds that follow
AROUND = 10  # rounds that are shown on each side of the peak


def seat_of(policy):
    """Return the seat's columns, of shape `(episodes, rounds)`."""
    scenario = wnv_env.load_scenario(TASK)
    table = trace(TASK, {f"mvno_{SEAT}": policy}, EPISODES, SEED)["agents"]
    table = {name: values.reshape(EPISODES, scenario.rounds, -1) for name, values in table.items()}
    rivals = np.delete(table["bid"], SEAT, axis=2).sum(axis=2) + scenario.standing_bid
    return {name: values[..., SEAT] for name, values in table.items()} | {"rivals": rivals}


def clearest_peak(seats):
    """Return the episode, start and end of the peak out of which the patient agent moves most spending."""
    patient, myopic, found = seats["patient"], seats["myopic"], []
    for episode, rivals in enumerate(patient["rivals"]):
        edges = np.flatnonzero(np.diff(rivals > PEAK * np.median(rivals), prepend=False, append=False))
        for start, end in edges.reshape(-1, 2):
            if end - start < 3 or start < AROUND or end + AROUND > len(rivals):
                continue
            during, after, shown = (
                slice(start, end),
                slice(end, end + AROUND),
                slice(start - AROUND, end + AROUND),
            )
            saved = myopic["bid"][episode] - patient["bid"][episode]
            lost = (patient["expired_bits"] - myopic["expired_bits"])[episode, shown].sum()
            if lost <= 0.0 and rivals[during].mean() > PEAK * rivals[after].mean():
                moved = min(saved[during].sum(), -2.0 * saved[after].sum())
                found.append((moved / (1.0 + myopic["bid"][episode, shown].sum()), episode, start, end))
    return max(found)[1:]


def draw(seats, episode, start, end):
    figure = Figure((7.5, 5.6), layout="constrained")
    prices, bids, queues = panels = figure.subplots(3, sharex=True)
    rounds = np.arange(start - AROUND, end + AROUND)
    prices.plot(rounds, seats["patient"]["rivals"][episode, rounds], color="#22272e", drawstyle="steps-mid")
    for name, seat in seats.items():
        own = {column: values[episode, rounds] for column, values in seat.items()}
        label = f"{name}: pays {own['bid'].sum():.2f} for {own['delivered_bits'].sum() / 1e6:.2f} Mbit"
        bids.plot(rounds, own["bid"], color=COLOURS[name], drawstyle="steps-mid", label=label)
        queues.plot(rounds, own["queued_bits"] / 1e6, color=COLOURS[name], drawstyle="steps-mid")
    for axes, title in zip(panels, ("price (rival bids)", "own bid", "queue (Mbit)"), strict=True):
        axes.axvspan(start - 0.5, end - 0.5, color="#000000", alpha=0.07, linewidth=0)
        axes.set(ylabel=title, ylim=(0.0, None), xlim=(rounds[0], rounds[-1]))
        axes.spines[["top", "right"]].set_visible(False)
    queues.set_xlabel("round")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    seats = {"patient": seat_of(Path(sys.argv[1])), "myopic": seat_of("myopic")}
    for name, seat in seats.items():
        paid, mbit = seat["bid"].sum(), seat["delivered_bits"].sum() / 1e6
        print(f"{name}: {mbit / EPISODES:.2f} Mbit an episode, at {paid / mbit:.3f} a Mbit")
    Path(sys.argv[2]).write_bytes(picture_files(draw(seats, *clearest_peak(seats)), dpi=120)[".png"])
