"""Read a text file in whichever encoding it was saved."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from wnv_env.guards.errors import InputError, suggest

#: The Windows code pages, in the order they are tried on a file that is not Unicode.
CODE_PAGES = tuple(
    f"cp{number}"
    for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950)
)

# UTF-32 comes first because its little-endian byte-order mark starts with that of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_SIGNATURES = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods) or a zip archive, not text. Save it as CSV or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls) or another Office file, not text. Save it as CSV",
    b"\x1f\x8b": "a gzip archive, not text. Unpack it first",
    b"%PDF-": "a PDF document, not text. Save its contents as plain text",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: str | os.PathLike[str], max_bytes: int, encoding: str | None = None) -> str:
    """Return the likeliest of a file's `readings`."""
    return next(readings(path, max_bytes, encoding))


def readings(path: str | os.PathLike[str], max_bytes: int, encoding: str | None = None) -> Iterator[str]:
    """Yield each text that a file may hold, without a byte-order mark and with line feeds as line ends.

    A byte-order mark decides the encoding, then `encoding`, then evident UTF-16 or valid UTF-8. Any other
    file has a reading for each code page that fits, so a caller that knows a word can pick the right one.

    Raises:
        InputError: The file is missing, unreadable, larger than `max_bytes` or not text.
    """
    data = _read_bytes(file := Path(path), max_bytes)
    for signature in filter(data.startswith, _SIGNATURES):
        raise InputError(f"{file} is {_SIGNATURES[signature]}.")
    marked = next((name for name in _UNICODE if data.startswith("\ufeff".encode(name))), None)
    known = marked or encoding or _unmarked_utf16(data) or ("utf-8" if _fits(data, "utf-8") else None)
    for name in [known] if known else [page for page in CODE_PAGES if _fits(data, page)] or ["latin-1"]:
        yield _tidy(file, _decode(file, data, name))


def _fits(data: bytes, encoding: str) -> bool:
    with suppress(UnicodeDecodeError):
        data.decode(encoding)
        return True
    return False


def _read_bytes(file: Path, max_bytes: int) -> bytes:
    """Return the contents of a regular file of at most `max_bytes`."""
    try:
        if stat.S_ISREG((status := file.stat()).st_mode):
            with file.open("rb") as stream:
                data = stream.read(max_bytes + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{file} does not exist. {_missing_hint(file)}") from None
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror or error}.") from None
    except ValueError as error:
        raise InputError(f"{str(file)!r} is not a usable file name: {error}.") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{file} is a folder. Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{file} is not a regular file. Save what the pipe or device gives to a file first.")
    if (size := max(status.st_size, len(data))) > max_bytes:
        most = f"{max_bytes // 2**20} MB" if max_bytes % 2**20 == 0 else f"{max_bytes:,} bytes"
        raise InputError(f"{file} has {size:,} bytes, over the limit of {most}. Keep only the part you need.")
    return data


def _missing_hint(file: Path) -> str:
    """Return a sentence that offers a file of the same kind beside a missing one, or names the folder."""
    try:
        names = sorted(other.name for other in file.parent.iterdir() if file.suffix in ("", other.suffix))
    except OSError:
        return f"The folder {file.parent.absolute()} is missing or cannot be listed."
    hint = suggest(file.name, names)
    return hint if names and len(hint) <= 200 else f"Looked in {file.parent.absolute()}."


def _unmarked_utf16(data: bytes) -> str | None:
    """Return the UTF-16 byte order under which the data starts with mostly Latin characters, if any."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > max(1, 0.3 * len(high)) and low.count(0) < 0.1 * len(low):
            return name
    return None


def _decode(file: Path, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{file}, line {line}: not valid {encoding} text ({error.reason}). "
            "The file is binary, damaged or in another encoding; save it again as UTF-8."
        ) from None
    except (LookupError, ValueError):
        hint = suggest(encoding, ("utf-8", "utf-16", *CODE_PAGES))
        raise InputError(f"{file}: {encoding!r} is not a text encoding. {hint}") from None


def _tidy(file: Path, text: str) -> str:
    """Drop the byte-order mark and the DOS end-of-file mark, unify line ends and refuse binary data."""
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{file} is binary or damaged: line {line} has the control character {control[0]!r}. "
            "Save it as plain text."
        )
    return text
