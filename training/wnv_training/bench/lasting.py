"""The benchmark's column `lasting_gain`."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from wnv_baselines.exploiting.measuring import QUICK, search_agents
from wnv_baselines.registry import baselines_of
from wnv_env import Scenario
from wnv_env.tasks import load_market

_TOO_SLOW = "Too slow to be searched for a lasting gain here. `wnv exploit` does it."


def lacks_gains(scores: Mapping[str, Any]) -> bool:
    """Return whether any of a job's scores was taken before there was this column."""
    return any("lasting_gain" not in score for score in scores.values())


def with_gains(
    scores: Mapping[str, Any],
    policies: Mapping[str, Any],
    scenario: Scenario,
    episodes: int,
    seed: int,
    on_progress: Callable[[float], None],
    role: str | None = None,
) -> dict[str, Any]:
    """Return the policies' scores, each with the lasting gain that a quick search finds."""
    results = {}
    with warnings.catch_warnings(action="ignore"):  # scoring has met them, and made them notes
        baselines = baselines_of(load_market(scenario))
        for name, policy in policies.items():
            score = scores[name]
            if name in baselines.table and baselines.table[name].is_slow:
                results[name] = score | {"lasting_gain": None, "lasting_notes": [_TOO_SLOW]}
                continue
            found = search_agents(baselines, policy, episodes, seed, quick=True, only=role)
            results[name] = score | {
                "lasting_gain": found.lasting_gain,
                "ci95": score["ci95"] | {"lasting_gain": found.ci95["lasting_gain"]},
                "deviations": {agent: own["deviation"] for agent, own in found.agents.items()},
                "lasting_notes": [note for note in found.notes if note != QUICK],
            }
            on_progress(len(results) / len(policies))
    return results
