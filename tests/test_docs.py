import re
import subprocess
import sys
from pathlib import Path

import pytest

import wnv_env
from commands import jobs_in_this_process, wnv

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def run(code, folder):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_readme_trains_an_agent_scores_a_loop_and_changes_a_market(tmp_path):
    trained, at_random, outdated = (float(run(code, tmp_path)) for code in blocks(PAGES[0], "python"))
    assert 0.0 < trained < 0.005 < outdated < at_random


@pytest.mark.parametrize("name", ["environments", "evaluation", "experiments", "measurements", "training"])
def test_the_manuals_code_runs(name, tmp_path):
    code = blocks(ROOT / "docs" / f"{name}.md", "python")
    assert code
    run("\n".join(code), tmp_path)


def test_the_commands_for_your_own_policy_run(tmp_path):
    page = ROOT / "docs" / "command.md"
    (tmp_path / "mine.py").write_text(blocks(page, "python")[0])
    commands = [line.split()[1:] for line in blocks(page, "sh")[0].splitlines()]
    assert {command[0] for command in commands} == {"eval", "solve", "play", "bench"}
    with jobs_in_this_process():
        for command in commands:
            done = wnv(*command, "--set", "rounds=2", cwd=tmp_path)
            assert done.stdout.count("sum over all agents") == (command[0] == "eval")


def test_the_manuals_scenario_loads(tmp_path):
    (tmp_path / "cell.toml").write_text(blocks(ROOT / "docs" / "scenarios.md", "toml")[0])
    assert wnv_env.load_scenario(tmp_path / "cell.toml").bandwidth_hz == 20e6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
