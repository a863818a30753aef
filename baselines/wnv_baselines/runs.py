"""Read run folders. Their policies are plain arrays, so this needs neither torch nor a pickle."""

import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from wnv_env import InputError, Market, Scenario
from wnv_env.numerics.arrays import Array
from wnv_env.series.textfiles import read_text
from wnv_env.tasks import validate_scenario

FORMAT_VERSION = 1
RECORD = "run.json"
_MAX_RECORD_BYTES = 2**30


@dataclass(frozen=True)
class Actor:
    """A trained policy's deterministic action: a perceptron with ReLU or tanh between its layers.

    Attributes:
        features: The names of what it was trained to observe.
        layers: The weights `(inputs, outputs)` and biases of each layer.
        relu: Whether hidden layers use ReLU.
        squashed: Whether the output passes through tanh, instead of being clipped.
        scenario: The keys of the scenario that it learned on, if it comes from a run folder.
        bounds: The least and the greatest value of each feature, if observations are clipped first.
    """

    features: tuple[str, ...]
    layers: list[tuple[Array, Array]]
    relu: bool
    squashed: bool
    scenario: dict[str, Any] | None = field(default=None, repr=False)
    bounds: Array | None = None

    def __call__(self, observations: Array) -> Array:
        """Return the actions for a batch of observations."""
        values = observations if self.bounds is None else np.clip(observations, *self.bounds)
        for weights, biases in self.layers[:-1]:
            values = values @ weights + biases
            values = np.maximum(values, 0.0, out=values) if self.relu else np.tanh(values, out=values)
        values = values @ self.layers[-1][0] + self.layers[-1][1]
        return np.tanh(values) if self.squashed else np.clip(values, -1.0, 1.0)

    def arrays(self) -> dict[str, Any]:
        """Return the contents of its `.npz` file."""
        arrays: dict[str, Any] = {"features": self.features, "relu": self.relu, "squashed": self.squashed}
        for index, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{index}": weights, f"biases_{index}": biases}
        return arrays if self.bounds is None else arrays | {"bounds": self.bounds}

    @classmethod
    def load(cls, path: Path | io.BytesIO) -> "Actor":
        """Read an `.npz` file. NumPy refuses any pickle in it."""
        try:
            with np.load(io.BytesIO(path.read_bytes()) if isinstance(path, Path) else path) as file:
                depth = sum(name.startswith("weights_") for name in file.files)
                layers = [
                    (file[f"weights_{index}"], file[f"biases_{index}"]) for index in range(max(depth, 1))
                ]
                features = tuple(file["features"].tolist())
                relu, squashed = bool(file["relu"]), bool(file["squashed"])
                return cls(features, layers, relu, squashed, bounds=file.get("bounds"))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path}: cannot read this policy ({error}). Restore it, or train again into a new folder."
            ) from None


def read_json(path: Path, *keys: str) -> dict[str, Any]:
    """Return a JSON file of ours that has these keys, after checking its format version."""
    text = read_text(path, _MAX_RECORD_BYTES)
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}.") from None
    version = record.get("format_version") if isinstance(record, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version {version} is newer than this wnv-env reads. Upgrade wnv-env."
        )
    missing = [key for key in keys if key not in record] if version == FORMAT_VERSION else ["format_version"]
    if missing:
        raise InputError(f"{path}: no valid `{missing[0]}`: the file is damaged, or wnv did not write it.")
    return dict(record)


def read_run(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the record of a run folder."""
    path = Path(folder, RECORD)
    if not path.is_file():
        raise InputError(
            f"{folder} is not a run folder, as it has no {RECORD}. `wnv train --out` writes one."
        )
    record = read_json(path, "scenario", "market_version", "roles", "finished")
    if not isinstance(record["scenario"], dict) or not isinstance(record["roles"], list):
        raise InputError(f"{path}: no valid `scenario` or `roles`: the file is damaged.")
    return record


def run_scenario(folder: str | os.PathLike[str]) -> Scenario:
    """Return the scenario on which a run was trained, with its measured series."""
    return validate_scenario(read_run(folder)["scenario"], str(Path(folder, RECORD)))


def damaged_model(folder: str | os.PathLike[str], roles: Iterable[str]) -> str | None:
    """Describe the first of a run's `<role>.zip` and `<role>.npz` files that is there but not whole."""
    for path in (Path(folder, f"{role}.{kind}") for role in roles for kind in ("zip", "npz")):
        try:
            with zipfile.ZipFile(path) as archive:
                fault = (member := archive.testzip()) and f"{member} fails its checksum"
                # A model holds archives of its own, and one of them can pass for what a cut has left.
                if min((each.header_offset for each in archive.infolist()), default=1) > 0:
                    fault = "it is cut short"
        except FileNotFoundError:
            continue
        except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            fault = str(error)
        if fault:
            return f"{path}: this model is damaged ({fault}). Restore it, or train again into a new folder."
    return None


def load_actors(folder: str | os.PathLike[str], market: Market) -> dict[str, Actor]:
    """Return a finished run's policies for the roles of `market`, which must observe the same features."""
    record = read_run(folder)
    if not record["finished"]:
        raise InputError(f"{folder}: this run has not finished. Repeat its `wnv train` command to go on.")
    if (trained_on := record["scenario"].get("market")) != market.name:
        raise InputError(f"{folder}: this run was trained on {trained_on}, not on {market.name}.")
    if record["market_version"] != market.version:
        raise InputError(
            f"{folder}: this run was trained under version {record['market_version']} of the {market.name} "
            f"rules, and these are version {market.version}."
        )
    actors = {
        role: replace(Actor.load(Path(folder, f"{role}.npz")), scenario=record["scenario"])
        for role in market.roles
        if role in record["roles"]
    }
    if not actors:
        raise InputError(
            f"{folder}: this scenario has none of the run's roles, {', '.join(record['roles'])}."
        )
    for role, actor in actors.items():
        for theirs, ours in zip_longest(actor.features, market.roles[role].features, fillvalue="nothing"):
            if theirs != ours:
                raise InputError(
                    f"{folder}: its {role} policy needs other features: it observes {theirs} where this "
                    f"scenario has {ours}. Keep the run's operators and resources."
                )
    if fault := damaged_model(folder, actors):
        warnings.warn(f"{fault} The run still plays, from its .npz files.", stacklevel=2)
    return actors
