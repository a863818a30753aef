"""Training inside a program that has threads and generators of its own, and a run that was touched."""

import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from wnv_training import train


def run(folder, algo="ppo", **options):
    return train("kelly/classic", folder, algo=algo, steps=100, rounds=2, **options)


def test_runs_in_two_threads_end_as_they_would_alone(tmp_path):
    has_met = threading.Event()
    with warnings.catch_warnings(action="always"), ThreadPoolExecutor(1) as pool:
        said, second = [], []
        warnings.showwarning = lambda message, *_: (said.append(str(message)), has_met.set())

        def start_another(*_):
            if not second:  # in the middle of the first run, which waits until the second waits or ends
                second.append(pool.submit(run, tmp_path / "second", seed=1))
                second[0].add_done_callback(lambda _: has_met.set())
                has_met.wait()

        together = [run(tmp_path / "first", on_progress=start_another), second[0].result()]
    alone = [run(tmp_path / f"alone{seed}", seed=seed) for seed in (0, 1)]
    assert together[0]["curve"] == alone[0]["curve"] != alone[1]["curve"] == together[1]["curve"]
    assert any("take turns" in message for message in said)


@pytest.mark.parametrize("algo", ["pg", "ppo", "plain_ppo"])
def test_loading_a_model_reseeds_nothing(algo, tmp_path):
    def draws(seed):
        random.seed(seed), np.random.seed(seed), torch.manual_seed(seed)
        PPO.load(tmp_path / "mvno.zip", device="cpu")
        return np.array([random.random(), np.random.rand(), torch.rand(1).item()])

    run(tmp_path, algo)
    assert (draws(1) != draws(2)).all()


def test_a_cut_curve_is_mended_and_an_edited_one_is_kept(tmp_path):
    run(tmp_path, "pg")
    whole = (path := tmp_path / "curve.csv").read_bytes()
    for cut in (whole[:-5], whole.splitlines(keepends=True)[0], b""):
        path.write_bytes(cut)
        with pytest.warns(UserWarning, match=r"curve\.csv was cut short"):
            run(tmp_path, "pg")
        assert path.read_bytes() == whole
    with warnings.catch_warnings(action="error"):
        run(tmp_path, "pg")
    path.write_bytes(edited := whole + b"a remark")
    with pytest.warns(UserWarning, match="not the run's curve"):
        run(tmp_path, "pg")
    assert path.read_bytes() == edited
