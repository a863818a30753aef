"""The file that a finished job leaves in a benchmark's folder. One that is not whole counts as absent."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from wnv_baselines import runs
from wnv_training.bench.jobs import Job
from wnv_training.bench.lasting import lacks_gains
from wnv_training.figures import TITLES
from wnv_training.files import write_atomically, write_json

_ADDED = "with-gains/"  # an earlier wnv-env's file stays as it is, and a copy here gains the lasting gains


class _Figures(BaseModel, strict=True, extra="allow"):
    settled_regret: float
    ci95: dict[str, tuple[float, float] | None]

    def model_post_init(self, context: Any) -> None:
        for name in self.ci95:
            value = getattr(self, name, "absent")
            if not isinstance(value, int | float) and (value is not None or name in TITLES):
                raise ValueError(name)


class _Score(_Figures):
    informed: bool
    roles: dict[str, _Figures]
    agents: dict[str, _Figures] = {}
    notes: list[str] = []
    delays: dict[str, list[float]] = {}
    lasting_notes: list[str] = []


class _Point(BaseModel, strict=True):
    steps: float
    settled_regret: float


class _Prices(BaseModel, strict=True):
    names: list[str]
    learned: list[list[float]]
    equilibrium: list[list[float]]


class _Scored(BaseModel, strict=True):
    task: str
    algo: str | None
    seed: int
    scores: dict[str, _Score] = Field(min_length=1)


class _Trained(_Scored):
    curve: list[_Point] = Field(min_length=1)
    prices: _Prices


def job_path(out: Path, name: str) -> Path:
    """Return the file of a finished job."""
    return out / "jobs" / f"{name}.json"


def read_job(job: Job, out: Path) -> dict[str, Any] | None:
    """Return the contents of a job's file, or None if it is absent, damaged or another job's."""
    try:
        result = runs.read_json(job_path(out, job.name))
        about = (_Trained if job.algo else _Scored).model_validate_json(json.dumps(result, allow_nan=False))
    except ValueError:
        return None
    is_own = (about.task, about.algo, about.seed) == (job.task, job.algo, job.seed)
    return result if is_own and (job.algo is None or job.algo in about.scores) else None


def stored_result(job: Job, out: Path) -> dict[str, Any] | None:
    """Return what a job has left in the folder, or None if it is still to be done."""
    result = read_job(job, out)
    if result and lacks_gains(result["scores"]):
        result = read_job(replace(job, name=_ADDED + job.name), out) or result
    return result if result and result.get("fingerprint") == job.fingerprint else None


def store(job: Job, result: dict[str, Any], out: Path) -> None:
    """Write a job's file, after the run folder that a distant worker has sent with it."""
    files = result.pop("files", {})
    for name in sorted(files, key=lambda name: name == runs.RECORD):  # the record marks the run finished
        write_atomically(out / "runs" / job.name / name, files[name])
    about: dict[str, Any] = {"task": job.task, "algo": job.algo, "seed": job.seed}
    if job.entrant:
        about |= {"policy": job.entrant.policy.text, "fingerprint": job.fingerprint}
    write_json(job_path(out, _ADDED * bool(job.stored) + job.name), about | result)
