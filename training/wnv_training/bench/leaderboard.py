"""From the jobs' scores to one row for each task and policy."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wnv_baselines.scoring.scores import estimate


def _over_seeds(scores: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return each figure's mean, with its interval over seeds. One score keeps its own, over episodes."""
    names = list(scores[0]["ci95"])
    if len(scores) == 1:
        return {name: scores[0][name] for name in (*names, "ci95")}
    estimates = {name: estimate(np.array([score[name] for score in scores])) for name in names}
    return {name: mean for name, (mean, _) in estimates.items()} | {
        "ci95": {name: estimates[name][1] for name in names}
    }


def leaderboard(jobs: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows, task by task, with the lowest settled regret first."""
    groups: dict[tuple[str, str, bool], list[Any]] = defaultdict(list)
    for job in jobs:
        for policy, score in job["scores"].items():
            groups[job["task"], policy, job["algo"] is not None].append(score)
    rows = [
        {
            "task": task,
            "policy": policy,
            "kind": "learner" if learned else "informed" if scores[0]["informed"] else "local",
            "seeds": len(scores) if learned else None,
            "interval_over": "seeds" if len(scores) > 1 else "episodes",
            **_over_seeds(scores),
            "roles": {
                role: _over_seeds([score["roles"][role] for score in scores]) for role in scores[0]["roles"]
            },
        }
        for (task, policy, learned), scores in groups.items()
    ]
    tasks = [job["task"] for job in jobs]
    return sorted(rows, key=lambda row: (tasks.index(row["task"]), round(row["settled_regret"], 9)))


def flat_rows(rows: Sequence[Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    """Yield the rows without nesting, for CSV: `regret`, `regret_low`, `regret_high`, `mvno_payoff`, ..."""
    for row in rows:
        flat = {key: row[key] for key in ("task", "policy", "kind", "seeds", "interval_over")}
        for prefix, figures in [
            ("", row),
            *((f"{role}_", figures) for role, figures in row["roles"].items()),
        ]:
            for name, interval in figures["ci95"].items():
                low, high = interval or (None, None)
                flat |= {
                    prefix + name: figures[name],
                    f"{prefix}{name}_low": low,
                    f"{prefix}{name}_high": high,
                }
        yield flat
