"""One clearing of a market under a baseline, in physical units."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from wnv_baselines.policies import check_baseline, make_players
from wnv_baselines.registry import baselines_of
from wnv_baselines.scoring.scores import jain_fairness
from wnv_env import BatchEnv
from wnv_env.rounds import Round
from wnv_env.tasks import Task, load_market

MAX_ITERATIONS = 500


@dataclass(frozen=True)
class Solution:
    """The outcome of one round. `solution["welfare"]` reads a key of `to_dict()`."""

    outcome: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        return self.outcome[key]

    def to_dict(self) -> dict[str, Any]:
        """Return the outcome as plain data, fit for JSON. Each market's page lists the keys."""
        return deepcopy(self.outcome)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def solve(task: Task, baseline: str = "reference", seed: int = 0, **overrides: Any) -> Solution:
    """Clear the first round of an episode under a baseline.

    An iterative baseline plays on, with the network held still, until it converges or 500 rounds have
    passed. Its outcome is that of the last round, and also has `rounds` and `converged`.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        baseline: A name from `list_baselines`, or `"reference"`.
        seed: Decides whatever the scenario leaves to chance, as in `reset(seed)`.
        **overrides: Scenario keys to replace.
    """
    market = load_market(task, **overrides)
    check_baseline(market, baseline)
    baselines = baselines_of(market)
    name = baselines.reference if baseline == "reference" else baseline
    players = make_players(market, name, baselines, dtype=np.float64)
    batch = BatchEnv(market)
    batch.begin(seed)
    cleared = Round.play(market, batch.state, players).cleared
    progress: dict[str, Any] = {}
    if name in baselines.table and (has_converged := baselines.table[name].has_converged):
        market.network.changes = False
        progress = {"rounds": 1, "converged": False}
        while not progress["converged"] and progress["rounds"] < MAX_ITERATIONS:
            before, cleared = (
                cleared,
                Round.play(market, market.next_round(cleared, batch.rng), players).cleared,
            )
            progress = {
                "rounds": progress["rounds"] + 1,
                "converged": has_converged(baselines, before, cleared),
            }
    measures = market.measures(cleared)
    totals = {
        "welfare": measures.welfare[0],
        "revenue": measures.revenue[0],
        "turnover": measures.turnover[0],
        "fairness": jain_fairness(measures.holdings)[0],
        "utilisation": measures.holdings[0].sum(),
    }
    return Solution(
        _plain({"market": market.name, "baseline": name} | progress | totals | market.report(cleared))
    )
