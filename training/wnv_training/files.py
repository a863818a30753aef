"""Write files so that a kill at any moment loses nothing."""

import csv
import io
import json
import math
import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from wnv_baselines.runs import FORMAT_VERSION, read_json
from wnv_env import InputError, __version__
from wnv_env.tasks import validate_scenario
from wnv_training.stopping import drafts, undisturbed

_LOCK = ".lock"
_PARTIAL = ".partial"
_SCENARIO_KEYS = ("scenario", "scenarios")


def write_together(files: Mapping[Path, bytes | Iterable[bytes]]) -> None:
    """Replace several files, but only once all are written in full. A reader never sees a part of one."""
    partials = {path: path.with_name(f".{path.name}{_PARTIAL}") for path in files}
    try:
        for path, data in files.items():
            with undisturbed:
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts.add(partials[path])
                file = partials[path].open("wb")
            with file:
                file.writelines([data] if isinstance(data, bytes) else data)
                file.flush()
                os.fsync(file.fileno())
        with undisturbed:
            for path in list(files)[1:]:  # so that not even a kill here leaves old files beside new ones
                path.unlink(missing_ok=True)
            for path, partial in partials.items():
                partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write this file: {error.strerror}.") from None
    finally:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
            drafts.discard(partial)


def write_atomically(path: Path, data: bytes | Iterable[bytes]) -> None:
    """Replace a file in one step: a reader sees the old contents or the new, never a part."""
    write_together({path: data})


def write_json(path: Path, record: Mapping[str, Any]) -> None:
    """Write a record under the present format version, with the version of wnv-env unless it has one."""
    text = json.dumps(
        {"format_version": FORMAT_VERSION, "wnv_env": __version__, **record}, indent=1, allow_nan=False
    )
    write_atomically(path, f"{text}\n".encode())


def _csv_cell(cell: Any) -> Any:
    if isinstance(cell, str):
        return f"'{cell}" if cell.startswith(tuple("=+-@\t\r")) else cell
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def csv_lines(rows: Iterable[Iterable[Any]]) -> bytes:
    """Return rows as CSV. NaN is an empty cell, and text that a spreadsheet would run gets an apostrophe."""
    csv.writer(text := io.StringIO()).writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue().encode(errors="replace")


def csv_table(rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Return rows as CSV, under all their keys."""
    table = list(rows)
    keys = list(dict.fromkeys(key for row in table for key in row))
    return csv_lines([keys, *(map(row.get, keys) for row in table)])


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows under all their keys."""
    write_atomically(path, csv_table(rows))


def _with_defaults(scenario: Any) -> Any:
    """Return a stored scenario with the keys that are newer than it, each at its default."""
    if isinstance(scenario, list):
        return [_with_defaults(item) for item in scenario]
    try:
        with warnings.catch_warnings(action="ignore"):
            return validate_scenario(scenario, "").model_dump() if isinstance(scenario, dict) else scenario
    except InputError:  # then it is not the scenario that is asked for
        return scenario


def _difference(stored: Any, wanted: Any, key: str = "") -> str | None:
    """Describe the first difference. What a scenario is called, and where its data lay, is none."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        names = (name for name in wanted | stored if name not in ("description", "file"))
        found = (
            _difference(stored.get(name), wanted.get(name), f"{key}.{name}".lstrip(".")) for name in names
        )
        return next(filter(None, found), None)
    if (
        isinstance(stored, list)
        and isinstance(wanted, list)
        and len(stored) == len(wanted)
        and stored != wanted
    ):
        found = (
            _difference(*pair, f"{key}.{index}")
            for index, pair in enumerate(zip(stored, wanted, strict=True))
        )
        return next(filter(None, found), None)
    return None if stored == wanted else f"`{key}` is {stored!r:.60} there and {wanted!r:.60} here"


@contextmanager
def claim_folder(
    folder: Path,
    record_name: str,
    settings: Mapping[str, Any],
    fresh: Mapping[str, Any],
    newer: Collection[str] = (),
) -> Iterator[dict[str, Any]]:
    """Lock a folder for one piece of work, and yield its record.

    A new or empty folder gets the record `settings | fresh`. One that holds the same settings is resumed.
    Anything else is refused, and left untouched. `newer` names the keys that old records lack.
    """
    path = folder / record_name

    def existing() -> dict[str, Any] | None:
        if path.exists():
            record = read_json(path, *(key for key in (*settings, *fresh) if key not in newer))
            stored = {
                key: _with_defaults(record[key]) if key in _SCENARIO_KEYS else record.get(key)
                for key in settings
            }
            if difference := _difference(stored, dict(settings)):
                raise InputError(
                    f"{folder} holds a different run: {difference}. Choose another folder (--out)."
                )
            return record
        if any(entry.name != _LOCK and entry.suffix != _PARTIAL for entry in folder.iterdir()):
            raise InputError(
                f"{folder} holds other files, and no {record_name}. Choose a new or empty folder."
            )
        return None

    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        existing()
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another process. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot use this as a folder: {error.strerror}.") from None
    try:
        if (record := existing()) is None:
            record = {"wnv_env": __version__, **settings, **fresh}
            write_json(path, record)
        yield record
    finally:
        lock.release()
