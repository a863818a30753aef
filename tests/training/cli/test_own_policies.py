"""`--policy` and `--trace`: a user's own module, in every command that takes one."""

import csv
import json
import runpy

import numpy as np
import pytest
from PIL import Image

import wnv_baselines
from commands import jobs_in_this_process, wnv, wnv_json

MODULE = """
import sys
from pathlib import Path

import numpy as np

print("a greeting, which is no result")
LEVEL = float(Path(__file__).with_name("level.txt").read_text())


def bid(observations):
    return np.full((len(observations), 1), LEVEL)


def chatty(observations):
    print("thinking")
    return bid(observations)


def sampling(observations):
    return np.random.uniform(-1.0, 1.0, (len(observations), 1))


def faulty(observations):
    return observations[:, 1000]


def quitting(observations):
    sys.exit(0)


class Agent:
    pass


mvnos, one, nothing, number = {"mvno": chatty}, {"mvno_0": bid}, None, 3
"""
SMALL = "--episodes", 3, "--set", "rounds=4"
BENCH = "bench", "kelly/classic", "--algo", "none", *SMALL, "--out", "out"


@pytest.fixture
def home(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    (tmp_path / "level.txt").write_text("0.25")
    (tmp_path / "broken.py").write_text("\nimport a_library_that_is_absent\n")
    (tmp_path / "borrowing.py").write_text("from mine import quitting")
    (tmp_path / "json.py").write_text("policy = 'constant'")
    return tmp_path


def own(home, name):
    return runpy.run_path(str(home / "mine.py"))[name]


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def rows(home):
    return {
        row["policy"]: row for row in json.loads((home / "out" / "results.json").read_text())["leaderboard"]
    }


@pytest.mark.parametrize("option", ["mine:bid", "mine:mvnos", "mine:one", "./mine.py:bid"])
def test_eval_scores_a_policy_as_evaluate_does(home, option):
    (scores,) = wnv_json("eval", "kelly/classic", "--policy", option, *SMALL, cwd=home)
    expected = wnv_baselines.evaluate("kelly/classic", own(home, option.split(":")[1]), 3, rounds=4)
    assert scores == {"task": "kelly/classic", "policy": option} | expected.to_dict()


def test_those_whom_a_policy_leaves_out_play_the_baseline(home):
    options = "--policy", "mine:one", "--baseline", "constant", *SMALL
    (scores,) = wnv_json("eval", "kelly/varied", *options, cwd=home)
    policy = {"inp": "constant", "mvno": "constant"} | own(home, "one")
    assert scores["agents"] == wnv_baselines.evaluate("kelly/varied", policy, 3, rounds=4).agents


def test_solve_and_play_take_a_policy(home):
    (outcome,) = wnv_json("solve", "kelly/classic", "--policy", "mine:mvnos", cwd=home)
    assert outcome["operators"] == wnv_baselines.solve("kelly/classic", own(home, "bid"))["operators"]
    assert outcome["baseline"] == "mine:mvnos"
    play = "play", "kelly/classic", "--policy", "mine:bid", "--set", "rounds=2"
    assert "mine:bid" in wnv(*play, cwd=home).stdout
    wnv(*play, "--out", "a.gif", cwd=home)
    with Image.open(home / "a.gif") as gif:
        assert gif.n_frames == 2


def test_the_trace_files_hold_the_trace_and_add_up_to_the_scores(home):
    options = "--policy", "mine:mvnos", "--trace", "a/b", "--seed", 5, *SMALL
    for _ in range(2):  # a trace may replace a trace
        (scores,) = wnv_json("eval", "kelly/dynamic", *options, cwd=home)
    tables = wnv_baselines.trace("kelly/dynamic", own(home, "mvnos"), episodes=3, seed=5, rounds=4)
    for name, columns in tables.items():
        written = table(home / "a" / "b" / f"{name}.csv")
        assert list(written[0]) == list(columns)
        for key, values in columns.items():
            assert [row[key] for row in written] == ["" if x != x else str(x) for x in values.tolist()]
    payoffs = [float(row["payoff"]) for row in table(home / "a/b/agents.csv") if row["agent"] == "mvno_1"]
    assert np.mean(payoffs) == pytest.approx(scores["agents"]["mvno_1"]["payoff"])


def test_a_trace_that_cannot_add_up_says_so(home):
    command = "eval", "kelly/classic", "--trace", "t", *SMALL
    assert "do not add up" in wnv(*command, "--policy", "mine:sampling", cwd=home).stderr
    assert "do not add up" not in wnv(*command, "--baseline", "random", cwd=home).stderr


def test_a_trace_never_replaces_a_users_file(home):
    (home / "users.csv").write_text("time,snr\n0,12\n")
    assert "users.csv" in wnv("eval", "kelly", "--trace", ".", status=2, cwd=home).stderr
    assert "not a folder" in wnv("eval", "kelly", "--trace", "users.csv/x", status=2, cwd=home).stderr
    assert (home / "users.csv").read_text() == "time,snr\n0,12\n"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["eval", "--policy", "mine"], ["MODULE:NAME"]),
        (["eval", "--policy", "mien:bid"], ["no module 'mien'"]),
        (["eval", "--policy", "absent.py:bid"], ["no file absent.py"]),
        (["eval", "--policy", "mine:bids"], ["'bids'", "'bid'"]),
        (["eval", "--policy", "mine:Agent"], ["is a class"]),
        (["eval", "--policy", "mine:nothing"], ["None"]),
        (["eval", "--policy", "mine:number"], ["3"]),
        (["eval", "--policy", "broken:bid"], ["broken.py, line 2", "a_library_that_is_absent"]),
        (["eval", "--policy", "mine:faulty"], ["mine.py, line", "in faulty", "IndexError"]),
        (["bench", "--policy", "a=mine:faulty"], ["mine.py, line", "in faulty", "IndexError"]),
        (["eval", "--policy", "mine:quitting"], ["mine.py, line", "in quitting", "SystemExit: 0"]),
        (["solve", "--policy", "borrowing:quitting"], ["mine.py, line", "in quitting", "SystemExit: 0"]),
        (["bench", "--policy", "a=mine:quitting"], ["mine.py, line", "in quitting", "SystemExit: 0"]),
        (["eval", "--policy", "json:policy"], ["Rename json.py"]),
        (["eval", "--policy", "mine:bid", "--run", "."], ["not both"]),
        (["eval", "--policy", "mine:bid", "--baseline", "constant"], ["every role"]),
        (["bench", "--policy", "mine:bid"], ["LABEL=MODULE:NAME"]),
        (["bench", "--policy", "a=mine:bid", "--policy", "a=mine:bid"], ["twice"]),
        (["bench", "--policy", "a=runs/absent"], ["no run folder 'runs/absent'"]),
        (["bench", "--policy", "a=."], ["not a run folder"]),
        (["bench", "--policy", "PPO=mine:bid"], ["another label"]),
        (["bench", "--policy", "constant=mine:bid"], ["another label"]),
        (["bench", "--policy", "a\nb=mine:bid"], ["one line"]),
        (["bench", "auction", "--policy", "a=mine:mvnos"], ["--policy a, on auction"]),
    ],
)
def test_a_policy_that_cannot_play_is_refused_before_any_work(home, arguments, words):
    done = wnv(*arguments, "kelly/classic", status=2, cwd=home)
    assert all(word in done.stderr for word in words), done.stderr
    assert not done.stdout
    assert not (home / "results").exists()


def test_a_worker_scores_a_policy_whose_label_stays_text(home):
    label = "=<b>$\\frac$ [red]λ/../x"
    assert label in wnv(*BENCH, "--policy", f"{label}=mine:mvnos", "--workers", 1, cwd=home).stdout
    expected = wnv_baselines.evaluate("kelly/classic", own(home, "bid"), 3, rounds=4)
    assert (rows(home)[label]["kind"], rows(home)[label]["regret"]) == ("own", expected.regret)
    assert f"'{label}" in [row["policy"] for row in table(home / "out" / "results.csv")]
    page = (home / "out" / "report.html").read_text(encoding="utf-8")
    assert f"<td>{label.replace('<b>', '&lt;b&gt;')}</td>" in page
    assert len(list((home / "out" / "jobs").iterdir())) == 2


def test_a_benchmark_scores_again_just_the_policies_that_are_new_or_changed(home):
    def scored(*policies):
        with jobs_in_this_process() as ran:
            wnv(*BENCH, *(f"--policy={policy}" for policy in policies), cwd=home)
        return [job.entrant.label if job.entrant else "baselines" for job in ran]

    assert scored("a=mine:bid") == ["baselines", "a"]
    before = rows(home)["a"]["regret"]
    assert scored("a=mine:bid", "A=mine:one") == ["A"]
    assert "informed baseline" in " ".join(rows(home)["A"]["notes"])
    (home / "level.txt").write_text("-0.5")  # as when a model is trained again
    assert scored("a=mine:bid") == ["a"]
    assert rows(home)["a"]["regret"] != before
    assert "A" not in rows(home)


def test_a_policy_that_exits_in_a_job_fails_that_job_alone(home):
    late = "import sys\nbid = lambda seen: sys.exit(0) if len(seen) >= 40 else 0.0 * seen[:, :1]"
    (home / "late.py").write_text(late)
    with jobs_in_this_process():
        done = wnv(*BENCH, "--episodes", 10, "--policy", "a=late:bid", status=1, cwd=home)
    assert "late.py, line 2" in done.stderr
    assert "constant" in rows(home)


def test_a_warning_is_printed_once_and_goes_into_the_benchmark(home):
    (home / "level.txt").write_text("40")  # far outside the box
    done = wnv("eval", "kelly/classic", "--policy", "mine:bid", "--trace", "t", *SMALL, "--json", cwd=home)
    (note,) = (line.removeprefix("Warning: ") for line in done.stderr.splitlines() if "outside" in line)
    with jobs_in_this_process():
        done = wnv(*BENCH, "--policy", "a=mine:bid", cwd=home)
    assert (done.stdout + done.stderr).count(note) == 1
    assert note in rows(home)["a"]["notes"]
    assert note[:20] in (home / "out" / "report.html").read_text(encoding="utf-8")
