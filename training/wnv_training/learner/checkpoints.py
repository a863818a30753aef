"""What a run has learned so far, as one file that is replaced in one step."""

import io
import json
import warnings
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from wnv_baselines.runs import Actor
from wnv_env import InputError
from wnv_training.files import csv_table, write_atomically, write_csv

CHECKPOINT, _CURVE = "checkpoint.zip", "curve.csv"


def check_curve(folder: Path, curve: list[dict[str, Any]]) -> None:
    """Warn if a finished run's table is not its recorded `curve`, and mend it where that loses nothing."""
    path, whole = folder / _CURVE, csv_table(curve)
    if (found := path.read_bytes() if path.is_file() else b"") == whole:
        return
    if whole.startswith(found):
        write_atomically(path, whole)
        warnings.warn(f"{path} was cut short or missing, and has been written again.", stacklevel=4)
    else:
        warnings.warn(f"{path} is not the run's curve. Delete it to have it written again.", stacklevel=4)


@dataclass
class Checkpoint:
    """Each role's learner as a file and its policy, the curve with a row for each cycle, and the CPU time."""

    models: dict[str, bytes] = field(default_factory=dict)
    actors: dict[str, Actor] = field(default_factory=dict)
    curve: list[dict[str, Any]] = field(default_factory=list)
    cpu_seconds: float = 0.0

    def _files(self) -> dict[str, bytes]:
        files = {f"{role}.zip": model for role, model in self.models.items()}
        for role, actor in self.actors.items():
            np.savez(arrays := io.BytesIO(), **actor.arrays())
            files[f"{role}.npz"] = arrays.getvalue()
        return files

    def save(self, folder: Path) -> None:
        """Write the checkpoint, then the curve."""
        progress = {"roles": list(self.models), "curve": self.curve, "cpu_seconds": self.cpu_seconds}
        with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
            for name, contents in (self._files() | {"progress.json": json.dumps(progress).encode()}).items():
                archive.writestr(name, contents)
        write_atomically(folder / CHECKPOINT, data.getvalue())
        write_csv(folder / _CURVE, self.curve)

    def write_policies(self, folder: Path) -> None:
        """Write each role's policy, and its model if it has one."""
        for name, contents in self._files().items():
            write_atomically(folder / name, contents)

    def publish(self, folder: Path) -> None:
        """Write the files of a finished run."""
        self.write_policies(folder)
        write_csv(folder / _CURVE, self.curve)

    @classmethod
    def load(cls, folder: Path) -> "Checkpoint":
        """Return the folder's checkpoint, or an empty one if it has none."""
        path = folder / CHECKPOINT
        if not path.exists():
            return cls()
        try:
            with zipfile.ZipFile(path) as archive:
                progress = json.loads(archive.read("progress.json"))
                models = {role: archive.read(f"{role}.zip") for role in progress["roles"]}
                actors = {role: Actor.load(io.BytesIO(archive.read(f"{role}.npz"))) for role in models}
                return cls(models, actors, progress["curve"], progress["cpu_seconds"])
        except (OSError, KeyError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path}: this checkpoint is damaged ({error}). Delete it to start again."
            ) from None
