"""What the terminal and the report say about a policy's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

from wnv_baselines.registry import baselines_of
from wnv_baselines.scoring.wording import TITLES as TITLES
from wnv_baselines.scoring.wording import figure as figure
from wnv_baselines.scoring.wording import service_names as service_names
from wnv_baselines.scoring.wording import title_of as title_of
from wnv_env import Scenario
from wnv_env.tasks import load_market

IN_HINDSIGHT = (
    "Regret here is in hindsight, over whole episodes: no policy that cannot see the future reaches 0."
)


def kind_of(row: Mapping[str, Any]) -> str:
    """Return what kind of policy a row of the leaderboard is about, in words."""
    return {True: "replaying learner", False: "plain learner"}.get(row["replays"], row["kind"])


def in_hindsight(scenario: Scenario) -> bool:
    """Return whether a scenario's regret is measured over whole episodes."""
    return baselines_of(load_market(scenario)).in_hindsight


def remarks(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return each note of one task's leaderboard rows once, with the policies that it is about."""
    about: dict[str, list[str]] = {}
    for row in rows:
        for note in row["notes"]:
            about.setdefault(note, []).append(row["policy"])
    return [note if len(own) == len(rows) else f"{', '.join(own)}: {note}" for note, own in about.items()]
