import csv
import json
import os
import shutil
import signal
import socket
from html.parser import HTMLParser

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import wnv_baselines
from commands import start_wnv, wait_for, wnv
from wnv_training.files import write_csv

SMALL = "--steps", 6000, "--episodes", 4, "--set", "rounds=4"
BENCH = "bench", "kelly/classic", "exchange/varied", "--seeds", 2, *SMALL


def results(folder):
    return json.loads((folder / "results.json").read_text())


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    return folder, wnv(*BENCH, "--out", folder).stdout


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
    folder, printed = bench
    rows = {row["policy"]: row for row in results(folder)["leaderboard"] if row["task"] == "kelly/classic"}
    assert rows.keys() == {"ppo", *wnv_baselines.list_baselines("kelly")}
    assert all(name in printed for name in (*rows, "informed", "local", "learner"))
    assert len({row["turnover"] for row in rows.values()}) == 1
    assert (
        rows["constant"]["regret"] == wnv_baselines.evaluate("kelly/classic", "constant", 4, rounds=4).regret
    )
    runs = sorted(folder.glob("runs/0-*"))
    by_seed = [wnv_baselines.evaluate("kelly/classic", run, 4, rounds=4).regret for run in runs]
    assert rows["ppo"]["ci95"]["regret"] == pytest.approx(
        stats.t.interval(0.95, 1, np.mean(by_seed), stats.sem(by_seed))
    )


def test_csv_and_report_hold_the_leaderboard(bench):
    folder, _ = bench
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert [float(row["regret"]) for row in rows] == [row["regret"] for row in results(folder)["leaderboard"]]
    page = Page((folder / "report.html").read_text())
    assert len(page.links) == 3
    assert all(link.startswith("data:image/png") for link in page.links)
    assert all(row["policy"] in page.text for row in rows)


def test_users_text_stays_text(tmp_path):
    name = "=<script>$\\frac$&.toml"
    (tmp_path / name).write_text('base = "kelly/classic"')
    wnv("bench", name, *SMALL, "--out", "out", cwd=tmp_path)
    page = Page((tmp_path / "out" / "report.html").read_text())
    assert name in page.text
    assert "script" not in page.tags
    assert (tmp_path / "out" / "results.csv").read_text().splitlines()[1].startswith(f"'{name}")
    write_csv(tmp_path / "numbers.csv", [{"loss": -1.5}])
    assert (tmp_path / "numbers.csv").read_text().split() == ["loss", "-1.5"]


def test_a_killed_benchmark_goes_on_from_its_finished_jobs(bench, tmp_path):
    process = start_wnv(*BENCH, "--out", tmp_path)
    finished = wait_for(lambda: list(tmp_path.glob("jobs/*ppo*.json")), process)[0]
    process.kill()
    process.wait()
    assert not (tmp_path / "results.json").exists()
    written = finished.stat().st_mtime_ns
    assert "Resuming" in wnv(*BENCH, "--out", tmp_path).stderr
    assert finished.stat().st_mtime_ns == written
    assert results(tmp_path) == results(bench[0])


def test_a_failed_job_is_reported_and_tried_again(bench, tmp_path):
    folder = shutil.copytree(bench[0], tmp_path / "copy")
    for job in folder.glob("jobs/0-*"):
        job.unlink()
    broken = folder / "runs" / "0-kelly-classic-ppo-0"
    (broken / "run.json").write_text("{")
    assert f"{broken.name} failed" in wnv(*BENCH, "--out", folder, status=1).stderr
    assert list(results(folder)["failures"]) == [broken.name]
    assert len(results(folder)["jobs"]) == 5
    assert "not valid JSON" in (folder / "report.html").read_text()
    shutil.rmtree(broken)
    wnv(*BENCH, "--out", folder)
    assert results(folder) == results(bench[0])


def test_a_worker_that_dies_takes_no_other_job_with_it(tmp_path):
    process = start_wnv("bench", "kelly/classic", *SMALL, "--workers", 1, "--out", tmp_path)

    def workers():
        return [
            child for child in psutil.Process(process.pid).children() if "spawn_main" in str(child.cmdline())
        ]

    wait_for(workers, process)[0].kill()
    assert process.wait() == 1
    assert list(results(tmp_path)["failures"]) == ["0-kelly-classic-baselines"]
    assert [row["policy"] for row in results(tmp_path)["leaderboard"]] == ["ppo"]


def test_a_different_benchmark_is_refused(bench):
    before = results(bench[0])
    assert "different run" in wnv("bench", "kelly/classic", *SMALL, "--out", bench[0], status=2).stderr
    assert results(bench[0]) == before


def test_a_cluster_that_loses_a_worker_gives_the_same_results(bench, tmp_path):
    loopback = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = {
        "scheduler_kwargs": loopback,
        "worker_dashboard_address": "127.0.0.1:0",
        "dashboard_address": None,
    }
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, protocol="tcp://", host="127.0.0.1", **options
        ) as cluster,
        Client(cluster) as client,
    ):
        pids = client.run(os.getpid)
        process = start_wnv(*BENCH, "--out", tmp_path, "--scheduler", cluster.scheduler_address)
        wait_for(lambda: list(tmp_path.glob("jobs/*.json")), process)
        busy = wait_for(lambda: [worker for worker, jobs in client.processing().items() if jobs], process)[0]
        os.kill(pids[busy], signal.SIGKILL)
        assert process.wait() == 0
        assert busy not in client.nthreads()
    assert results(tmp_path) == results(bench[0])
    assert wnv_baselines.evaluate("kelly/classic", tmp_path / "runs" / "0-kelly-classic-ppo-1", 2).regret > 0


def test_an_absent_scheduler_is_named(tmp_path):
    with socket.socket() as reserved:  # bound, so nobody else has the port, but not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert address in wnv(*BENCH, "--out", tmp_path / "out", "--scheduler", address, status=2).stderr
    assert not (tmp_path / "out").exists()
