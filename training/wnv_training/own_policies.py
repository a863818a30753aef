"""Find a user's own policy by the `MODULE:NAME` that was given to the command."""

import hashlib
import importlib
import os
import sys
import traceback
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from wnv_baselines import policies
from wnv_env import InputError
from wnv_env.guards.errors import suggest
from wnv_training.stopping import foreign_code

_loaded_files: dict[str, str] = {}  # with what each holds
_PLAYERS = os.path.dirname(policies.__file__)


def blame(error: BaseException) -> str:
    """Return where and how a user's policy failed, or nothing if the error did not pass through one."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename in _loaded_files]
    if isinstance(error, SystemExit) and any(frame.filename.startswith(_PLAYERS) for frame in frames):
        own = own or frames  # our players never exit, so this is code that the user's module imported
    if not own:
        return ""
    place = f"{own[-1].filename}, line {own[-1].lineno}, in {own[-1].name}"
    whose = _loaded_files.get(own[-1].filename, "the policy")
    return f"{whose} failed at {place}. {type(error).__name__}: {error}"


def import_markets(text: str) -> None:
    """Import `MODULE` or `FILE.py`, for the markets that it registers."""
    path = Path(text).absolute()
    if path.suffix == ".py" and not os.path.isfile(path):
        raise InputError(f"--import {text}: there is no file {text}.")
    module, folder = (path.stem, path.parent) if path.suffix == ".py" else (text, Path.cwd())
    OwnPolicy(text, module, "", str(folder), "--import").import_module()


@dataclass(frozen=True)
class OwnPolicy:
    """Where a policy is. Unlike the policy, this can be sent to any worker.

    Attributes:
        text: As the user wrote it.
        folder: Searched for the module before the installed packages.
        flag: The option that named it, for messages.
    """

    text: str
    module: str
    name: str
    folder: str
    flag: str = "--policy"

    @classmethod
    def parse(cls, text: str) -> "OwnPolicy":
        """Read `MODULE:NAME`, or `FILE.py:NAME`."""
        module, _, name = text.rpartition(":")
        folder = Path.cwd()
        if module.endswith(".py"):
            if not os.path.isfile(module):
                raise InputError(f"--policy {text}: there is no file {module}.")
            folder, module = Path(module).absolute().parent, Path(module).stem
        if not all(module.split(".")) or not all(part.isidentifier() for part in name.split(".")):
            raise InputError(
                f"--policy {text}: write MODULE:NAME, such as mine:policy for `policy` in mine.py. "
                "Give a baseline as --baseline, and a run folder as --run."
            )
        return cls(text, module, name, str(folder))

    def load(self) -> Any:
        """Import the module, and return the policy. What the module prints goes to standard error."""
        policy: Any = self.import_module()
        for part in self.name.split("."):
            if not hasattr(policy, part):
                known = [name for name in dir(policy) if not name.startswith("_")]
                raise self._error(f"{self.module} has no {self.name!r}. {suggest(part, known)}")
            policy = getattr(policy, part)
        if isinstance(policy, type):
            raise self._error(f"{self.name} is a class. Make an instance in the module, and name that.")
        return policy

    def source_digest(self) -> str:
        """Return a hash of the module's file."""
        path = getattr(self.import_module(), "__file__", None) or ""
        return hashlib.sha256(Path(path).read_bytes() if os.path.isfile(path) else b"").hexdigest()

    def forget(self) -> None:
        """Have `load` run a module of the folder anew, as a worker may have outlived a change to it."""
        if self._is_from_folder(sys.modules.get(self.module)):
            del sys.modules[self.module]

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.flag} {self.text}: {cause}")

    def _is_from_folder(self, module: ModuleType | None) -> bool:
        stem = os.path.join(self.folder, *self.module.split("."))
        return getattr(module, "__file__", None) in (f"{stem}.py", os.path.join(stem, "__init__.py"))

    def import_module(self) -> ModuleType:
        """Import the module, with the folder first on the path."""
        if self.folder not in sys.path:
            sys.path.append(self.folder)  # for the policy's later imports; last, so that it hides no library
        sys.path.insert(0, self.folder)
        importlib.invalidate_caches()
        try:
            with foreign_code(), redirect_stdout(sys.stderr):
                module = importlib.import_module(self.module)
        except (Exception, SystemExit) as error:
            if isinstance(error, ModuleNotFoundError) and f"{self.module}.".startswith(f"{error.name}."):
                cause = f"there is no module {self.module!r} in {self.folder}, and none is installed."
                raise self._error(cause) from None
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if frame.name == "<module>"]
            place = f" at {own[0].filename}, line {own[0].lineno}" if own else ""
            cause = f"importing {self.module} failed{place}. {type(error).__name__}: {error}"
            raise self._error(cause) from None
        finally:
            sys.path.remove(self.folder)
        if Path(self.folder, f"{self.module}.py").is_file() and not self._is_from_folder(module):
            raise self._error(f"another module is named {self.module!r} already. Rename {self.module}.py.")
        _loaded_files[getattr(module, "__file__", None) or ""] = "the policy" if self.name else "your market"
        return module
