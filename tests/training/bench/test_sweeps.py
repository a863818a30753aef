"""Sweeps, several seeds of a user's policy, the benchmark from Python, and the LaTeX table."""

import csv
import json
import re
import shutil
import string

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

import wnv_training
from commands import jobs_in_this_process, wnv
from wnv_baselines import evaluate
from wnv_env import InputError
from wnv_training.bench import sweep_plots, workers
from wnv_training.bench.latex import escaped
from wnv_training.bench.sweeps import sweep_over
from wnv_training.cli.options import read_sweep

SWEEP = "bench", "kelly/classic", "--vary", "num_operators=4,2", "--episodes", 3, "--set", "rounds=2"
SWEEP += "--algo", "pg", "--steps", 500, "--policy", "my_own%=lr=0", "--policy", "my_own%=lr=1"


def table(folder):
    return list(csv.DictReader((folder / "results.csv").read_text(encoding="utf-8").splitlines()))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    home = tmp_path_factory.mktemp("sweep")
    for seed in range(2):
        wnv_training.train("kelly/classic", home / f"lr={seed}", algo="pg", steps=500, seed=seed, rounds=2)
    with jobs_in_this_process() as ran:
        return home, wnv(*SWEEP, cwd=home).stdout, ran


def test_a_sweep_trains_and_scores_at_each_value(swept):
    home, printed, _ = swept
    rows = {(row["policy"], int(row["num_operators"])): row for row in table(home / "results")}
    for index, count in enumerate((4, 2)):
        (run,) = home.glob(f"results/runs/{index}-*")
        assert len(json.loads((run / "run.json").read_text())["scenario"]["operators"]) == count
        for name, policy in {"pg": run, "kelly": "kelly"}.items():
            expected = evaluate("kelly/classic", policy, 3, rounds=2, num_operators=count)
            assert float(rows[name, count]["sum_rate_bps"]) == expected.sum_rate_bps
    assert "scales are alike" in printed
    assert "scales are alike" in (home / "results/report.html").read_text(encoding="utf-8")


def test_a_repeated_label_has_intervals_over_its_seeds(swept):
    home, _, ran = swept
    row = next(row for row in table(home / "results") if row["policy"] == "my_own%")
    scores = [evaluate("kelly/classic", home / f"lr={seed}", 3, rounds=2) for seed in range(2)]
    welfare = [own.welfare for own in scores]
    assert (row["num_operators"], row["seeds"], row["interval_over"]) == ("4", "2", "seeds")
    assert (float(row["welfare_low"]), float(row["welfare_high"])) == pytest.approx(
        stats.t.interval(0.95, 1, np.mean(welfare), stats.sem(welfare))
    )
    assert list(map(float, row["settled_regret_by_seed"].split())) == [own.settled_regret for own in scores]
    carried = [job.entrant.policy.load()["mvno"] for job in ran if job.entrant]
    assert len(carried) == 4 and all(actor.layers for actor in carried)  # a worker needs no folder


def test_a_sweep_goes_on_and_scores_again_only_a_run_that_changed(swept, tmp_path, monkeypatch):
    home, due = shutil.copytree(swept[0], tmp_path / "copy"), []
    shutil.copy(next(home.glob("results/runs/1-*/mvno.npz")), home / "lr=1")
    monkeypatch.setattr(workers, "run_locally", lambda jobs, _: due.extend(jobs) or [])
    monkeypatch.setattr("wnv_training.bench.running.write_report", lambda *_: None)
    wnv(*SWEEP, cwd=home)
    assert [job.entrant.policy.text for job in due] == ["lr=1"] * 2
    other = [str(word).replace("4,2", "4,3") for word in SWEEP]
    assert "num_operators=3" in wnv(*other, cwd=home, status=2).stderr


def test_the_pictures_fit_a_paper_and_show_the_tables_numbers(swept):
    folder = swept[0] / "results"
    names = "", "-settled_regret", "-sum_rate_bps", "-welfare", "-revenue", "-fairness"
    for name in names:
        with Image.open(folder / "sweep" / f"0-kelly-classic{name}.png") as picture:
            assert picture.width / picture.info["dpi"][0] == pytest.approx(3.5 if name else 7.16, abs=0.01)
        assert (folder / "sweep" / f"0-kelly-classic{name}.pdf").read_bytes().startswith(b"%PDF")
    results, axes = json.loads((folder / "results.json").read_text()), Figure().add_subplot()
    sweep = results["sweep"]
    sweep_plots._draw(axes, "sum_rate_bps", sweep, sweep["tasks"]["kelly/classic"], results["leaderboard"])
    lines, rows = [line for line in axes.lines if line.get_linestyle() != "None"], table(folder)
    assert len({line.get_marker() for line in lines}) == len(rows) // 2  # told apart without colour
    assert all(list(line.get_xdata()) == [2, 4] for line in lines)
    drawn = sorted(tuple(point) for line in lines for point in line.get_xydata())
    listed = sorted((int(row["num_operators"]), float(row["sum_rate_bps"]) / 1e6) for row in rows)
    np.testing.assert_allclose(drawn, listed)


def test_the_latex_table_has_every_row_and_no_live_sign_of_a_label(swept):
    tex = (swept[0] / "results/results.tex").read_text(encoding="ascii")
    lines = [line for line in tex.splitlines() if " & " in line]
    assert len(lines) == 1 + len(table(swept[0] / "results"))
    assert {len(re.findall(r"(?<!\\)&", line)) for line in lines} == {5}
    assert not any(re.search(r"(?<!\\)[%_#]", line) for line in lines)
    assert r"my\_own\% (2 seeds) &" in tex and r"pg$^\dagger$ &" in tex
    assert escaped("é λ中\n[") == r"\'{e} $\lambda$(U+4E2D)(U+000A){[}"
    inert = re.sub(r"\\text\w+\{(\\char34)?\}|\\[#$%&_{}]|\$[<>|]\$|\{.\}", "", escaped(string.punctuation))
    assert not set(inert) & set("\\{}$&#^_~%[*")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["num_operator=2,3"], ["num_operator=2", "'num_operators'"]),
        (["num_operators=2,1"], ["num_operators=1"]),
        (["rounds=2,many"], ["rounds=many"]),
        (["rounds=2,2"], ["rounds=2", "twice"]),
        (["rounds=2,,3"], ["KEY=A,B,C"]),
        (["rounds"], ["KEY=A,B,C"]),
        (["operators.users=[1,2],[3"], ["operators.users", "TOML"]),
        (["rounds=2,3", "--vary", "shadowing_db=1,2"], ["one key"]),
        (["rounds=2,3", "--set", "rounds=4"], ["rounds is both"]),
        (["operators.users=2,9", "--set", "scale_users=8"], ["operators.users=9", "scale_users"]),
    ],
)
def test_a_bad_sweep_is_named_before_any_work(options, words, tmp_path):
    said = wnv("bench", "kelly/classic", "--vary", *options, status=2, cwd=tmp_path).stderr
    assert all(word in said for word in words), said
    assert not list(tmp_path.iterdir())


def test_values_are_written_as_for_set():
    text = """k = 1e6, [1, 2],daily,"a,\\"b",{ x = [1], y = ']' },true"""
    assert read_sweep([text]) == ("k", [1e6, [1, 2], "daily", 'a,"b', {"x": [1], "y": "]"}, True])


def test_a_sweep_says_when_its_scales_differ_and_its_mend_works():
    def said(**keys):
        return sweep_over({"a": "kelly"}, "operators.users", np.array([4, 12]), keys)[1].scales["a"]

    assert "scales differ" in said() and "`scale_users=12`" in said()
    assert "scales are alike" in said(scale_users=12)


def test_python_takes_objects_scores_them_anew_and_returns_the_rows_of_the_csv(tmp_path, monkeypatch):
    monkeypatch.setattr("wnv_training.bench.running.write_report", lambda *_: None)
    levels = [0.1, 0.3]
    mine = [lambda seen, seed=seed: np.full((len(seen), 1), levels[seed]) for seed in range(2)]
    options = {"vary": {"operators.users": [3, [2, 4]]}, "algos": [], "episodes": 2, "rounds": 2}
    for levels[1] in (0.3, 0.5):
        rows = wnv_training.benchmark("kelly/classic", tmp_path, policies={"mine": mine}, **options)
        own = {row["operators.users"]: row["revenue"] for row in rows if row["policy"] == "mine"}
        seeds = [evaluate("kelly/classic", seed, 2, rounds=2, **{"operators.users": 3}) for seed in mine]
        assert own.keys() == {3, "[2, 4]"} and own[3] == np.mean([seed.revenue for seed in seeds])
    assert table(tmp_path) == [
        {key: "" if cell is None else str(cell) for key, cell in row.items()} for row in rows
    ]

    monkeypatch.setattr(workers, "run_job", lambda *_: 1 / 0)
    with pytest.raises(RuntimeError, match=r"policy-mine.*ZeroDivisionError"):
        wnv_training.benchmark("kelly/classic", tmp_path, policies={"mine": mine}, **options)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"vary": {"rounds": 3}}, "list"),
        ({"vary": "rounds=2,3"}, "one key"),
        ({"policies": ["equal"]}, "dict"),
        ({"policies": {"a": []}}, "no policy"),
        ({"policies": {"a": "runs/absent"}}, "runs/absent"),
        ({"episode": 3}, "episode"),
    ],
)
def test_bad_arguments_are_named_before_any_work(options, word, tmp_path):
    with pytest.raises(InputError, match=word):
        wnv_training.benchmark("kelly/classic", tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
