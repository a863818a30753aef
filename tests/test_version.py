import json
import re
from pathlib import Path

import wnv_baselines
import wnv_training
from commands import jobs_in_this_process, wnv, wnv_json
from wnv_env import __version__


def test_the_command_the_packages_and_the_citation_name_one_version():
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [__version__]
    assert wnv("--version").stdout == f"wnv-env {__version__}\n"
    assert wnv_baselines.__version__ == wnv_training.__version__ == __version__


def test_every_json_result_names_the_version(tmp_path):
    small = "kelly/classic", "--set", "rounds=2"
    with jobs_in_this_process():
        wnv("bench", *small, "--algo", "pg", "--steps", 500, "--episodes", 1, "--out", tmp_path)
    stored = {path.name: json.loads(path.read_text()) for path in tmp_path.rglob("*.json")}
    assert {"bench.json", "results.json", "run.json"} < stored.keys()
    printed = *wnv_json("solve", *small), *wnv_json("eval", *small, "--episodes", 1)
    assert {result["wnv_env"] for result in (*stored.values(), *printed)} == {__version__}
    assert stored["run.json"]["packages"]["wnv-env"] == __version__
