"""From the jobs' scores to one row for each task and policy."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from wnv_baselines.scoring.scores import estimate
from wnv_baselines.scoring.wording import DELAY_PERCENTILES, REGRETS
from wnv_training.figures import IN_HINDSIGHT, service_names
from wnv_training.learner.plan import PLAIN

ABOUT = ("task", "policy", "kind", "replays", "seeds", "interval_over")

_OLD_SCORE = (
    "Scored by an earlier wnv-env, which could find less of a leader's regret. "
    "Delete the folder `jobs` to score anew: the runs are kept."
)
_NO_RATE = "Scored by an earlier wnv-env, without rates and delays. Delete the folder `jobs` to score anew."
_NO_GAIN = "Its lasting gain is missing: the search has failed, or its run folder is gone."
_HELPED = "An informed baseline plays some of its agents."
_REPLAYS = "Replays rounds in the simulator as it learns, which a plain learner cannot."


def _over_seeds(scores: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return each figure's mean, with its interval over seeds. One score keeps its own, over episodes."""
    names = [name for name in scores[0]["ci95"] if all(name in score["ci95"] for score in scores)]
    if len(scores) == 1:
        estimates = {name: (scores[0][name], scores[0]["ci95"][name]) for name in names}
    else:
        samples = {name: np.array([score[name] for score in scores]) for name in names}
        estimates = {name: estimate(own, nonnegative=name in REGRETS) for name, own in samples.items()}
    intervals = {
        # Those in an old job's file can reach below zero, and so can a delay's over seeds.
        name: [max(end, 0.0) for end in interval]
        if interval and name in (*REGRETS, *DELAY_PERCENTILES)
        else interval
        for name, (_, interval) in estimates.items()
    }
    return {name: mean for name, (mean, _) in estimates.items()} | {"ci95": intervals}


def _service(scores: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return those figures of each agent that only its market has, and that every seed has a value for."""
    service = {}
    for agent in scores[0].get("agents", ()):
        seeds = [score["agents"][agent] for score in scores]
        known = [
            name
            for name in service_names({agent: seeds[0]})
            if all(own.get(name) is not None for own in seeds)
        ]
        if known:
            service[agent] = _over_seeds(
                [own | {"ci95": {name: own["ci95"][name] for name in known}} for own in seeds]
            )
    return service


def _delays(scores: Sequence[Mapping[str, Any]]) -> dict[str, list[float]]:
    """Return each agent's distribution of delay, as a mean over the seeds that delivered anything."""
    delays = {}
    for agent in scores[0].get("delays", ()):
        if seeds := [own for score in scores if (own := score.get("delays", {}).get(agent))]:
            delays[agent] = [sum(shares) / len(seeds) for shares in zip_longest(*seeds, fillvalue=0.0)]
    return delays


def _kind(job: Mapping[str, Any], score: Mapping[str, Any]) -> str:
    if job["algo"] or "policy" in job:
        return "learner" if job["algo"] else "own"
    return "informed" if score["informed"] else "local"


def _replays(kind: str, policy: str) -> bool | None:
    return policy not in PLAIN if kind == "learner" else None


def _notes(kind: str, policy: str, scores: Sequence[Mapping[str, Any]], in_hindsight: bool) -> list[str]:
    notes = [IN_HINDSIGHT] * in_hindsight
    notes += [_REPLAYS] * bool(_replays(kind, policy))
    notes += [_HELPED] * (kind == "own" and any(score["informed"] for score in scores))
    notes += [note for score in scores for note in score.get("notes", [_OLD_SCORE])]
    notes += [_NO_RATE for score in scores if "notes" in score and "sum_rate_bps" not in score]
    notes += [note for score in scores for note in score.get("lasting_notes", [_NO_GAIN])]
    return list(dict.fromkeys(notes))


def leaderboard(jobs: Sequence[Mapping[str, Any]], hindsight: Collection[str]) -> list[dict[str, Any]]:
    """Return the rows, task by task: plain learners, then all others, each from the lowest settled regret.

    `hindsight` has the tasks whose regret is in hindsight.
    """
    groups: dict[tuple[str, str, str], list[Any]] = defaultdict(list)
    for job in jobs:
        for policy, score in job["scores"].items():
            groups[job["task"], policy, _kind(job, score)].append(score)
    rows = [
        {
            "task": task,
            "policy": policy,
            "kind": kind,
            "replays": _replays(kind, policy),
            "seeds": len(scores) if kind == "learner" or len(scores) > 1 else None,
            "interval_over": "seeds" if len(scores) > 1 else "episodes",
            **_over_seeds(scores),
            "settled_regret_by_seed": [score["settled_regret"] for score in scores],
            "roles": {
                role: _over_seeds([score["roles"][role] for score in scores]) for role in scores[0]["roles"]
            },
            "service": _service(scores),
            "delays": _delays(scores),
            "in_hindsight": task in hindsight,
            "notes": _notes(kind, policy, scores, task in hindsight),
        }
        for (task, policy, kind), scores in groups.items()
    ]
    tasks = [job["task"] for job in jobs]
    return sorted(
        rows,
        key=lambda row: (
            tasks.index(row["task"]),
            row["replays"] is not False,
            round(row["settled_regret"], 9),
        ),
    )


def flat_rows(rows: Sequence[Mapping[str, Any]], columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the rows without nesting, for CSV: `regret`, `regret_low`, `regret_high`, `mvno_payoff`, ...

    `columns` has what some tasks add to their rows. All rows get the same keys, with None for an empty cell.
    """
    table = []
    for row in rows:
        flat = {key: row[key] for key in ABOUT} | columns.get(row["task"], {})
        for prefix, figures in [
            ("", row),
            *((f"{role}_", figures) for role, figures in (row["roles"] | row["service"]).items()),
        ]:
            for name, interval in figures["ci95"].items():
                low, high = interval or (None, None)
                flat |= {
                    prefix + name: figures[name],
                    f"{prefix}{name}_low": low,
                    f"{prefix}{name}_high": high,
                }
        by_seed = " ".join(str(max(regret, 0.0)) for regret in row["settled_regret_by_seed"])
        table.append(flat | {"settled_regret_by_seed": by_seed, "notes": " ".join(row["notes"])})
    keys = dict.fromkeys(key for flat in table for key in flat)
    return [keys | flat for flat in table]
