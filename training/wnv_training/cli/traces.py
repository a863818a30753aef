"""Write the tables of a trace as CSV files."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wnv_env import InputError
from wnv_env.numerics.arrays import Array
from wnv_training.files import csv_lines, write_together

PLAYED_OTHERWISE = (
    "The policy samples or remembers, and played these episodes otherwise for the trace than for the scores. "
    "So the trace's payoffs do not add up to the scores."
)

_TABLES = ("rounds", "agents", "users")
_HEADER = b"episode,round,"
_CHUNK_ROWS = 10_000


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot take a trace, or in which one would replace anything but a trace."""
    try:
        nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"--trace: {nearest} is not a folder that can be written to. Choose another.")
        for path in filter(Path.exists, (folder / f"{table}.csv" for table in _TABLES)):
            with path.open("rb") as file:
                if file.read(len(_HEADER)) != _HEADER:
                    raise InputError(
                        f"--trace: {path} is no trace, and would be lost. Choose another folder."
                    )
    except OSError as error:
        raise InputError(f"--trace: cannot use {error.filename}: {error.strerror}.") from None


def adds_up(table: Mapping[str, Array], agents: Mapping[str, Any]) -> bool:
    """Return whether the table of agents has the mean payoffs that an evaluation found."""
    traced = table["payoff"].reshape(-1, len(agents)).mean(axis=0)
    scored = [agents[agent]["payoff"] for agent in table["agent"][: len(agents)]]
    return bool(np.allclose(traced, scored, rtol=1e-6, atol=1e-9 * np.abs(table["payoff"]).max()))


def _chunks(table: Mapping[str, Array]) -> Iterator[bytes]:
    yield csv_lines([list(table)])
    for start in range(0, len(table["episode"]), _CHUNK_ROWS):
        columns = (column[start : start + _CHUNK_ROWS].tolist() for column in table.values())
        yield csv_lines(zip(*columns, strict=True))


def write_tables(folder: Path, tables: Mapping[str, Any]) -> None:
    """Write all tables of `wnv_baselines.trace`, or none. A figure that does not apply is an empty cell."""
    write_together({folder / f"{name}.csv": _chunks(tables[name]) for name in _TABLES})
