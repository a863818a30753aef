"""What a release wrote must open in every later one. Never write the files in `stored/` anew."""

from pathlib import Path

from commands import wnv_json

STORED = Path(__file__).with_name("stored")


def test_a_run_of_format_1_still_plays_the_equilibrium():
    (scores,) = wnv_json("eval", "--run", STORED / "run_v1", "--episodes", 10)
    assert 0.0 < scores["settled_regret"] < 1e-3
