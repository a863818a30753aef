"""Print every lower bound that pyproject.toml promises to users as an exact pin, for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["train"] + extras["cluster"]:
    print(requirement.replace(">=", "=="))
