"""How much of a benchmark is done."""

from collections.abc import Callable, Sequence

from wnv_training.bench.jobs import Job

_LONG = 10  # a training or a slow baseline takes about so many times as long as another job


def _weight(job: Job) -> int:
    return _LONG if job.algo or job.is_slow else 1


class BenchProgress:
    """Calls `show(fraction, news)` as the jobs that are `due` go on. The fraction never falls."""

    def __init__(self, jobs: Sequence[Job], due: Sequence[Job], show: Callable[[float, str], None]) -> None:
        self._show, self._total = show, sum(map(_weight, jobs))
        self._left = {job.name: float(_weight(job)) for job in due}
        done = len(jobs) - len(due)
        self.tell(f"Resuming: {done} of {len(jobs)} jobs are done." if done else "")

    def tell(self, news: str) -> None:
        """Pass on some news."""
        self._show(1.0 - sum(self._left.values()) / self._total, news)

    def advance(self, job: Job, done: float, news: str = "") -> None:
        """Note that this part of a job is done."""
        self._left[job.name] = min(self._left[job.name], (1.0 - done) * _weight(job))
        self.tell(news)
