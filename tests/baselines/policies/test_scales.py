"""A policy that plays in a market of another size than it learned in."""

import warnings

import gymnasium
import pytest
from stable_baselines3 import PPO

import wnv_training
from wnv_baselines import evaluate, solve


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    wnv_training.train("kelly/classic", folder, algo="pg", steps=500, rounds=2, **{"operators.users": 8})
    return folder


def said(task, policy, **keys):
    """Return what is said of a policy's handicap, which must be both a warning and a note."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        notes = [note for note in evaluate(task, policy, 1, rounds=1, **keys).notes if "handicap" in note]
    assert notes == [str(own.message) for own in caught if "handicap" in str(own.message)]
    return " ".join(notes)


def test_a_run_under_other_scales_is_told_a_mend_that_works(run):
    assert not said("kelly/classic", run, **{"operators.users": 5})
    assert "Play it with `scale_users=8`" in said("kelly/classic", run, **{"operators.users": 4})
    assert not said("kelly/classic", run, scale_users=8, **{"operators.users": 4})
    assert "Train and play it with `scale_users=9`" in said(
        "kelly/classic", {"mvno_1": run}, **{"operators.users": 9}
    )


def test_a_run_among_other_operators_is_named_wherever_it_plays(run):
    keys = {"num_operators": 6, "operators.users": 8}
    assert "among 4 operators, and plays among 6" in said("kelly/classic", run, **keys)
    with pytest.warns(UserWarning, match="`num_operators=4`"):
        assert "among 4" in solve("kelly/classic", run, **keys)["notes"][0]
    with pytest.warns(UserWarning, match="`num_operators=4`"):
        gymnasium.make("wnv/KellyMvno-v0", scenario="classic", others=run, **keys)


def test_a_model_is_judged_by_its_attached_environment():
    def trained(**keys):
        return {
            "mvno": PPO("MlpPolicy", wnv_training.make_vec_env("exchange", "mvno", 1, **keys), n_steps=64)
        }

    more = {"operators.users": 30}
    assert not said("exchange", trained())
    assert "Train and play it with `scale_users=30`" in said("exchange", trained(), **more)
    assert not said("exchange", trained(scale_users=30), scale_users=30, **more)


def test_scales_that_users_do_not_decide_have_another_mend():
    seat = gymnasium.make("wnv/StackelbergMvno-v0", subchannels=200)
    note = said("stackelberg", {"mvno_0": PPO("MlpPolicy", seat)})
    assert "Train it on this scenario" in note and "scale_users" not in note
