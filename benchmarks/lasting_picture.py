"""Draw docs/images/lasting.png: one MVNO talks its penalty down under the paper's iteration.

python benchmarks/lasting_picture.py docs/images/lasting.png
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from wnv_baselines import exploit, trace
from wnv_baselines.pictures import picture_files

TASK, POLICY, AGENT, EPISODES = "kelly/varied", "gkm_iterative", "mvno_0", 100
COLUMNS = {
    "penalties.bandwidth": "penalty: the price of a bid",
    "share": "share of the band",
    "payoff": "payoff",
}


def draw(plain: dict, deviating: dict, words: str) -> Figure:
    figure = Figure((9.0, 3.6), layout="constrained")
    for axes, (column, title) in zip(figure.subplots(1, len(COLUMNS)), COLUMNS.items(), strict=True):
        for table, when, dashes in ((plain, "without", "--"), (deviating, "with", "-")):
            is_own, is_mvno = table["agent"] == AGENT, np.char.startswith(table["agent"], "mvno")
            for who, rows, colour in ((AGENT, is_own, "#d55e00"), ("a rival", is_mvno & ~is_own, "#0072b2")):
                rounds = table["round"][rows]
                means = np.bincount(rounds, table[column][rows]) / np.bincount(rounds)
                axes.plot(means, dashes, color=colour, label=f"{who}, {when} the deviation")
        axes.set(xlabel="round", ylabel=title)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False, fontsize=9
    )
    figure.suptitle(f"{AGENT} {words} (means over {EPISODES} episodes)", fontsize=11)
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    found = exploit(TASK, POLICY, EPISODES)
    plain, deviating = (trace(TASK, own, EPISODES)["agents"] for own in (POLICY, found.policies[AGENT]))
    picture = draw(plain, deviating, found.agents[AGENT]["deviation"])
    Path(sys.argv[1]).write_bytes(picture_files(picture, dpi=120)[".png"])
