"""One clearing of a market under a policy, in physical units."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from wnv_baselines import numerical
from wnv_baselines.baselines import Baselines
from wnv_baselines.policies import Policy, assign, make_players
from wnv_baselines.policies.scales import handicaps
from wnv_baselines.registry import baselines_of
from wnv_baselines.scoring.scores import HARDLY_TRADES, warn_of
from wnv_baselines.scoring.tally import round_totals
from wnv_baselines.scoring.yardstick import OLD_REFERENCE, Yardstick, least_turnover
from wnv_env import BatchEnv, InputError, __version__
from wnv_env.engine.rounds import Round
from wnv_env.game.figures import Describer
from wnv_env.tasks import Task, load_market
from wnv_env.views.base import refuse_options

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


def _doubts(baselines: Baselines, batch: BatchEnv) -> list[str]:
    """Return what `evaluate` would say against the reference, as this episode begins."""
    if not baselines.is_solved and baselines.reference != numerical.NAME:
        return [OLD_REFERENCE]
    yardstick = Yardstick(baselines)
    yardstick.begin(batch.state, batch.rng)
    first = yardstick.at(0, batch.state).measures
    turnover = yardstick.mean_turnover if baselines.in_hindsight else first.turnover
    return [HARDLY_TRADES] if (turnover <= least_turnover(first.welfare)).all() else yardstick.doubts()


def solve(
    task: Task, baseline: Policy = "reference", seed: int = 0, *, policy: Policy = None, **overrides: Any
) -> Solution:
    """Clear the first round of an episode under a policy.

    An iterative baseline plays on, with the network held still, until it converges or 500 rounds have
    passed. Its outcome is that of the last round, and also has `rounds` and `converged`. An outcome that
    cannot be trusted has `notes`.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        baseline: A name from `list_baselines`, `"reference"`, or any other policy that `evaluate` takes.
        seed: Decides whatever the scenario leaves to chance, as in `reset(seed)`.
        policy: Another name for `baseline`.
        **overrides: Scenario keys to replace.
    """
    if policy is not None and baseline != "reference":
        raise InputError("`policy` is another name for `baseline`: give only one of the two.")
    refuse_options(overrides, "`solve`")
    market = load_market(task, **overrides)
    baselines, chosen = baselines_of(market), assign(market, baseline if policy is None else policy)
    used = [own if isinstance(own, str) else "policy" for own in chosen.values()]
    names = {baselines.reference if name == "reference" else name for name in used}
    players = make_players(market, chosen, baselines, dtype=np.float64)
    batch = BatchEnv(market)
    batch.begin(seed)
    cleared = Round.play(market, batch.state, players).cleared
    progress: dict[str, Any] = {}
    if tests := [
        test for name in names & baselines.table.keys() if (test := baselines.table[name].has_converged)
    ]:
        market.network.changes = False
        progress = {"rounds": 1, "converged": False}
        while not progress["converged"] and progress["rounds"] < MAX_ITERATIONS:
            before = cleared
            cleared = Round.play(market, market.next_round(before, batch.rng), players).cleared
            progress["rounds"] += 1
            progress["converged"] = all(test(baselines, before, cleared) for test in tests)
    describer = Describer(market)
    totals = {name: values[0] for name, values in round_totals(market.measures(cleared)).items()}
    if (rate_bps := describer.sum_rate_bps(describer.figures(cleared))) is not None:
        totals["sum_rate_bps"] = rate_bps[0]
    if names == {numerical.NAME}:  # it is held to what a reference is
        baselines.reference, baselines.is_equilibrium = numerical.NAME, True
    doubts = _doubts(baselines, batch) if names == {baselines.reference} else []
    warn_of(doubts)
    doubts += handicaps(market, chosen)
    outcome = {"market": market.name, "baseline": names.pop() if len(names) == 1 else "policy"}
    notes = {"notes": doubts} if doubts else {}
    return Solution(
        _plain(outcome | progress | totals | market.report(cleared) | notes) | {"wnv_env": __version__}
    )
