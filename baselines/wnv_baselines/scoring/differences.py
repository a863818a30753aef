"""Compare two policies episode by episode, so that the luck of the episodes cancels."""

import numpy as np

from wnv_baselines.scoring.scores import Evaluation, estimate, warn_of
from wnv_env import InputError


def _check_paired(a: Evaluation, b: Evaluation) -> None:
    if not all(isinstance(own, Evaluation) and own.by_episode for own in (a, b)):
        raise InputError("`difference` takes two results of `evaluate`, `compare` or `score_episodes`.")
    mend = "Score both with the same task, `episodes` and `seed`, as `compare` does."
    for name in ("market", "episodes", "rounds", "seed", "scored"):
        ours, theirs = getattr(a, name), getattr(b, name)
        if ours != theirs and None not in (ours, theirs):
            raise InputError(f"These scores cannot be paired: `{name}` is {ours} and {theirs}. {mend}")
    # The reference's turnover depends on the episode alone, as far as its search is exact.
    if not np.allclose(a.by_episode["turnover"], b.by_episode["turnover"], rtol=1e-4, atol=0.0):
        raise InputError(f"These scores are of different episodes: the reference's turnover differs. {mend}")


def difference(a: Evaluation, b: Evaluation) -> dict[str, tuple[float, float, float]]:
    """Return by figure the mean of `a` − `b`, and the ends of its paired 95% interval by Student's t.

    Both must be of the same episodes and agents. After a single episode the ends are NaN.
    """
    _check_paired(a, b)
    if a.episodes == 1:
        warn_of(["One episode shows no spread, so these differences have no intervals."])
    found = {}
    for name in filter(b.by_episode.__contains__, a.by_episode):
        mean, interval = estimate(a.by_episode[name] - b.by_episode[name])
        low, high = interval or (np.nan, np.nan)
        found[name] = mean, low, high
    return found
