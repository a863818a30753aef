import csv
import json
import os
import re
import shutil
import signal
import socket
import subprocess
from contextlib import nullcontext
from html.parser import HTMLParser

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import wnv_baselines
from commands import jobs_in_this_process, start_wnv, wait_for, wnv
from wnv_baselines.scoring.scores import estimate
from wnv_env.tasks import load_market
from wnv_training.bench import workers
from wnv_training.bench.leaderboard import leaderboard
from wnv_training.bench.plots import curve_with_band
from wnv_training.cli import printing
from wnv_training.figures import IN_HINDSIGHT, figure
from wnv_training.files import write_csv
from wnv_training.learner.plan import make_plan

ALGO = "pg"
SMALL = "--steps", 6000, "--episodes", 4, "--set", "rounds=4"
BENCH = "bench", "kelly/classic", "exchange/varied", "--algo", ALGO, "--seeds", 2, *SMALL


def results(folder):
    return json.loads((folder / "results.json").read_text())


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    with jobs_in_this_process() as ran:
        return folder, wnv(*BENCH, "--out", folder).stdout, ran


@pytest.fixture
def without(bench, tmp_path):
    """Return a function that copies the benchmark as it would be if some jobs had not begun."""

    def copy(*patterns):
        folder = shutil.copytree(bench[0], tmp_path / "copy")
        (folder / "results.json").unlink()
        for job in [job for pattern in patterns for job in folder.glob(f"jobs/{pattern}.json")]:
            job.unlink()
            shutil.rmtree(folder / "runs" / job.stem, ignore_errors=True)
        return folder

    return copy


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_learners_and_baselines_meet_the_same_episodes(bench):
    folder, printed, _ = bench
    rows = {row["policy"]: row for row in results(folder)["leaderboard"] if row["task"] == "kelly/classic"}
    assert rows.keys() == {ALGO, *wnv_baselines.list_baselines("kelly")} - {"numerical"}
    assert all(name in printed for name in (*rows, "informed", "local", "learner"))
    assert len({row["turnover"] for row in rows.values()}) == 1
    assert (
        rows["constant"]["regret"] == wnv_baselines.evaluate("kelly/classic", "constant", 4, rounds=4).regret
    )
    runs = sorted(folder.glob("runs/0-*"))
    by_seed = [wnv_baselines.evaluate("kelly/classic", run, 4, rounds=4) for run in runs]
    welfare, regret = np.array([(score.welfare, score.regret) for score in by_seed]).T
    assert rows[ALGO]["ci95"]["welfare"] == pytest.approx(
        stats.t.interval(0.95, 1, np.mean(welfare), stats.sem(welfare))
    )
    assert rows[ALGO]["ci95"]["regret"] == pytest.approx(estimate(regret, nonnegative=True)[1])


def test_no_interval_of_a_regret_goes_below_zero(bench):
    for row in results(bench[0])["leaderboard"]:
        for figures in (row, *row["roles"].values()):
            for name in ("regret", "settled_regret", "nash_conv"):
                low, high = figures["ci95"][name]
                assert 0.0 <= low <= figures[name] + 1e-12 <= high + 2e-12
    assert figure({"regret": 0.02, "ci95": {"regret": [0.005, 0.08]}}, "regret") == "2.00% [0.50, 8.00]"


def test_a_curves_band_is_over_seeds_or_else_over_episodes():
    def job(regret, **ends):
        return {"curve": [{"steps": 10, "settled_regret": regret, **ends}]}

    ((steps, mean, low, high),) = curve_with_band([job(0.01), job(0.02), job(0.09)])
    assert (steps, mean) == pytest.approx((10, 0.04))
    assert 0.0 <= low < mean < high
    alone = job(0.01, settled_regret_low=0.005, settled_regret_high=0.03)
    assert curve_with_band([alone]).tolist() == [[10, 0.01, 0.005, 0.03]]


def test_learners_start_before_the_short_jobs(bench):
    assert [job.algo for job in bench[2]] == [ALGO] * 4 + [None] * 2


def test_a_slow_baseline_has_a_job_of_its_own_which_starts_first(tmp_path, monkeypatch):
    due = []
    monkeypatch.setattr(workers, "run_locally", lambda jobs, _: due.extend(jobs) or [])
    wnv("bench", "kelly/classic", "trilevel/varied", *SMALL, "--out", tmp_path)
    assert max(index for index, job in enumerate(due) if job.is_slow) < [bool(job.algo) for job in due].index(
        True
    )
    assert ("nested_de",) in [job.baselines for job in due if job.is_slow]
    scored = [name for job in due if job.task == "trilevel/varied" for name in job.baselines]
    assert sorted(scored) == sorted(wnv_baselines.list_baselines("trilevel").keys() - {"numerical"})
    assert len({job.name for job in due}) == len(due)


def test_the_seed_decides_runs_and_episodes_and_progress_moves_within_a_job(tmp_path, monkeypatch):
    shown, command = [], ("bench", "kelly/classic", "--algo", "pg", *SMALL, "--out", tmp_path)
    monkeypatch.setattr(printing, "progress_bar", lambda _: nullcontext(lambda *now: shown.append(now)))
    wnv(*command, "--seed", 7, "--workers", 1)
    fractions, first_news = [done for done, _ in shown], [bool(news) for _, news in shown].index(True)
    assert 0.0 < fractions[first_news - 1] < fractions[first_news]
    assert fractions == sorted(fractions) and fractions[-1] == 1.0
    assert json.loads((tmp_path / "runs/0-kelly-classic-pg-7/run.json").read_text())["seed"] == 7
    (row,) = (row for row in results(tmp_path)["leaderboard"] if row["policy"] == "random")
    assert row["regret"] == wnv_baselines.evaluate("kelly/classic", "random", 4, 7, rounds=4).regret
    assert "seed` is 7 there and 0 here" in wnv(*command, status=2).stderr
    assert "`seed`" in wnv(*command, "--seed", -1, status=2).stderr


def test_by_default_a_plain_learner_heads_every_table_and_pg_is_marked(tmp_path):
    with jobs_in_this_process():
        printed = wnv("bench", "kelly/classic", "--budget", 0.001, *SMALL[2:], "--out", tmp_path).stdout
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    for text in (printed, page[page.index("Outcome") :]):
        assert re.search(r"(\w+)\s*(plain learner|replaying learner|informed|local)", text)[0].endswith(
            "plain learner"
        )
        assert re.search(r"pg\s*replaying learner", text)
    assert "0.001 times its default steps" in page
    for algo in ("plain_ppo", "pg"):
        usual = make_plan(load_market("kelly/classic"), algo, None, 0, None, None).steps
        record = json.loads((tmp_path / f"runs/0-kelly-classic-{algo}-0/run.json").read_text())
        assert record["steps"] == round(usual / 1000)
    again = "bench", "kelly/classic", *SMALL[2:], "--out", tmp_path
    assert "`budget`" in wnv(*again, "--budget", 1, status=2).stderr
    with jobs_in_this_process() as ran:
        assert "was begun with --budget 0.001" in wnv(*again).stderr and not ran


def test_a_budget_scales_each_runs_default_steps(tmp_path):
    with jobs_in_this_process():
        wnv(
            "bench",
            "kelly/classic",
            "--budget",
            "0.004",
            "--episodes",
            "2",
            "--set",
            "rounds=2",
            cwd=tmp_path,
        )
    runs = [json.loads(path.read_text()) for path in (tmp_path / "results" / "runs").glob("*/run.json")]
    assert {run["algo"]: run["steps"] for run in runs} == {"plain_ppo": 4_000, "pg": 48_000}


def test_a_folder_that_was_begun_with_pg_alone_keeps_it(without):
    folder = without()
    record = json.loads((folder / "bench.json").read_text())
    del record["budget"]  # as an earlier release wrote it
    (folder / "bench.json").write_text(json.dumps(record))
    with jobs_in_this_process() as ran:
        said = wnv(*(word for word in BENCH if word not in ("--algo", ALGO)), "--out", folder).stderr
    assert "was begun with pg" in said and not ran


def test_plain_learners_come_first_and_those_that_replay_are_marked(bench):
    scores = next(job["scores"] for job in results(bench[0])["jobs"] if not job["algo"])
    played = {"plain_ppo": "random", "ppo": "gkm", "plain_sac": "constant"}
    jobs = [{"task": "a", "algo": algo, "scores": {algo: scores[name]}} for algo, name in played.items()]
    rows = leaderboard([{"task": "a", "algo": None, "scores": scores}, *jobs], ())
    assert [row["policy"] for row in rows[:2]] == ["plain_sac", "plain_ppo"]
    assert [row["policy"] for row in rows if row["replays"]] == ["ppo"]
    assert [row["policy"] for row in rows if "Replays" in " ".join(row["notes"])] == ["ppo"]


def test_regret_in_hindsight_is_said_to_be_so_wherever_it_is_shown(bench, tmp_path):
    task = "queues/varied", "--episodes", 2, "--set", "rounds=6"
    with jobs_in_this_process():
        printed = wnv("bench", *task, "--algo", ALGO, "--steps", 500, "--out", tmp_path).stdout
    files = [(tmp_path / name).read_text(encoding="utf-8") for name in ("report.html", "results.csv")]
    for text in (printed, *files, wnv("eval", *task, "--baseline", "heuristic").stdout):
        assert IN_HINDSIGHT in text
        assert "heuristic" in text
    assert IN_HINDSIGHT not in bench[1]
    (row,) = (row for row in csv.DictReader(files[1].splitlines()) if row["policy"] == "heuristic")
    agents = wnv_baselines.evaluate("queues/varied", "heuristic", 2, rounds=6).agents
    delays = [row.get(f"{agent}_mean_delay_rounds", "") for agent in agents]
    assert any(delays)
    assert [float(delay) if delay else None for delay in delays] == [
        own["mean_delay_rounds"] for own in agents.values()
    ]
    assert "Service: delivered in time" in files[0]
    (record,) = tmp_path.glob("runs/*/run.json")
    assert json.loads(record.read_text())["gamma"] > 0.9


def test_csv_and_report_hold_the_leaderboard(bench):
    folder = bench[0]
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert [float(row["regret"]) for row in rows] == [row["regret"] for row in results(folder)["leaderboard"]]
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert len(page.links) == 4
    assert all(link.startswith("data:image/png") for link in page.links)
    assert all(row["policy"] in page.text for row in rows)
    pictures = [path.with_suffix(".pdf").read_bytes()[:4] for path in folder.rglob("*.png")]
    assert pictures == [b"%PDF"] * 4


def test_users_text_stays_text(tmp_path):
    name = "=<script>$\\frac$&.toml"
    (tmp_path / name).write_text('base = "kelly/classic"')
    with jobs_in_this_process():
        wnv("bench", name, "--algo", ALGO, *SMALL, "--out", "out", cwd=tmp_path)
    page = Page((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    assert name in page.text
    assert "script" not in page.tags
    assert (tmp_path / "out" / "results.csv").read_text().splitlines()[1].startswith(f"'{name}")
    write_csv(tmp_path / "numbers.csv", [{"loss": -1.5}])
    assert (tmp_path / "numbers.csv").read_text().split() == ["loss", "-1.5"]


def test_a_killed_benchmark_goes_on_from_its_finished_jobs(bench, without):
    folder = without("0-*-0", "1-*-1")
    before = set(folder.glob("jobs/*.json"))
    process = start_wnv(*BENCH, "--out", folder, "--workers", 1)
    (finished,) = wait_for(lambda: set(folder.glob("jobs/*.json")) - before, process)
    process.kill()
    process.wait()
    assert not (folder / "results.json").exists()
    with jobs_in_this_process() as ran:
        assert "Resuming: 5 of 6" in wnv(*BENCH, "--out", folder).stderr
    assert len(ran) == 1
    assert ran[0].name != finished.stem
    assert results(folder) == results(bench[0])


def test_a_failed_job_is_reported_and_tried_again(bench, without):
    folder = without("0-*-0", "0-*baselines")
    broken = folder / "runs" / f"0-kelly-classic-{ALGO}-0"
    broken.mkdir()
    (broken / "run.json").write_text("{")
    with jobs_in_this_process():
        assert f"{broken.name} failed" in wnv(*BENCH, "--out", folder, status=1).stderr
        assert list(results(folder)["failures"]) == [broken.name]
        assert len(results(folder)["jobs"]) == 5
        assert "not valid JSON" in (folder / "report.html").read_text(encoding="utf-8")
        shutil.rmtree(broken)
        wnv(*BENCH, "--out", folder)
    assert results(folder) == results(bench[0])


def test_damaged_jobs_are_done_again_and_a_damaged_model_is_named(bench, without):
    folder = without()
    damages = {
        "0-kelly-classic-baselines": lambda data: data[: len(data) // 2],
        f"0-kelly-classic-{ALGO}-0": lambda data: b"",
        f"1-exchange-varied-{ALGO}-1": lambda data: data.replace(b'"curve"', b'"other"'),
        f"1-exchange-varied-{ALGO}-0": lambda data: re.sub(rb'"revenue": \d[^,]*', b'"revenue": NaN', data),
        "1-exchange-varied-baselines": lambda data: re.sub(
            rb'"fairness": \d[^,]*', b'"fairness": "n/a"', data
        ),
    }
    for name, damage in damages.items():
        path = folder / "jobs" / f"{name}.json"
        path.write_bytes(damage(path.read_bytes()))
    model = folder / "runs" / f"0-kelly-classic-{ALGO}-1" / "mvno.zip"
    model.write_bytes(model.read_bytes()[:1000])
    model.with_name("curve.csv").write_text("ste")
    with jobs_in_this_process() as ran:
        said = wnv(*BENCH, "--out", folder).stderr
    assert f"{model}: this model is damaged" in said
    assert said.count("curve.csv") == said.count("curve.csv was cut short") == 1
    assert all(f"{name}.json is damaged" in said for name in damages)
    assert {job.name for job in ran} == damages.keys()
    assert results(folder) == results(bench[0])


def test_a_worker_that_dies_takes_no_other_job_with_it(tmp_path):
    tasks = "kelly/classic", "kelly/paper"
    process = start_wnv("bench", *tasks, "--algo", "none", *SMALL[2:], "--workers", 1, "--out", tmp_path)

    def children():
        return [
            child for child in psutil.Process(process.pid).children() if "spawn_main" in str(child.cmdline())
        ]

    wait_for(children, process)[0].kill()
    assert process.wait() == 1
    (why,) = results(tmp_path)["failures"].values()
    assert "exit code" in why
    assert len({row["task"] for row in results(tmp_path)["leaderboard"]}) == 1


def test_a_different_benchmark_is_refused(bench):
    before = results(bench[0])
    assert "different run" in wnv("bench", "kelly/classic", *SMALL, "--out", bench[0], status=2).stderr
    assert results(bench[0]) == before


def test_a_cluster_that_is_late_and_loses_a_worker_gives_the_same_results(bench, without):
    folder = without("0-*baselines", "0-*-1")
    loopback = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = {
        "scheduler_kwargs": loopback,
        "worker_dashboard_address": "127.0.0.1:0",
        "dashboard_address": None,
    }
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, processes=True, protocol="tcp://", host="127.0.0.1", **options
        ) as cluster,
        Client(cluster) as client,
    ):
        address = cluster.scheduler_address
        with start_wnv(*BENCH, "--out", folder, "--scheduler", address, stderr=subprocess.PIPE) as process:
            assert any(b"Waiting for a Dask worker" in line for line in process.stderr)
            cluster.scale(1)
            nanny = wait_for(lambda: cluster.workers.get(0), process)
            busy = wait_for(lambda: [name for name, jobs in client.processing().items() if jobs], process)[0]
            os.kill(nanny.pid, signal.SIGKILL)
            assert b"Traceback" not in process.stderr.read()
        assert process.returncode == 0
        assert busy not in client.nthreads()
    assert results(folder) == results(bench[0])
    assert (
        wnv_baselines.evaluate("kelly/classic", folder / "runs" / f"0-kelly-classic-{ALGO}-1", 2).regret > 0
    )


def test_an_absent_scheduler_is_named(tmp_path):
    with socket.socket() as reserved:  # bound, so nobody else has the port, but not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert address in wnv(*BENCH, "--out", tmp_path / "out", "--scheduler", address, status=2).stderr
    assert not (tmp_path / "out").exists()
