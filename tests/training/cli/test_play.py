"""`play`: an episode in a terminal or as a GIF."""

import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

import wnv_baselines
from frames import advance, started
from wnv_env import InputError
from wnv_training.cli.play import MAX_GIF_FRAMES, play

pytestmark = pytest.mark.usefixtures("no_display")


def test_play_prints_plain_frames_of_the_seeded_episode(capsys):
    play("exchange/varied", "tatonnement", seed=5, rounds=3)
    out = capsys.readouterr().out
    assert "\x1b" not in out and out.startswith("exchange/varied: tatonnement")
    assert re.findall(r"round (\d+) of 3", out) == ["1", "2", "3"]
    played, ideal = re.search(r"^price +\S ([\d.]+) +\S ([\d.]+)", out, re.MULTILINE).groups()
    assert float(played) == 0.7
    assert float(ideal) == pytest.approx(wnv_baselines.solve("exchange/varied", seed=5)["price"], rel=1e-3)


def test_play_takes_a_function_and_animates_a_terminal(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm-256color")
    play("kelly", {"mvno": lambda observations: np.zeros((len(observations), 1))}, rounds=2)
    out = capsys.readouterr().out
    assert "\x1b[1A" in out and "\x1b[38;5;" in out  # the cursor goes back up, and there is colour
    assert "round 2 of 2" in out and "25.0%" in out


@pytest.mark.parametrize("rounds", [1, 3])
def test_play_writes_a_gif_of_the_frames(rounds, tmp_path, capsys):
    path = tmp_path / "new" / "episode.GIF"
    play("kelly/dynamic", "gkm_iterative", seed=2, out=path, rounds=rounds)
    assert list(path.parent.iterdir()) == [path] and capsys.readouterr().out == ""
    with Image.open(path) as gif:
        frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
    env = started("kelly/dynamic", "rgb_array", seed=2, rounds=rounds)
    env.renderer.title = "kelly/dynamic: gkm_iterative"
    advance(env, rounds, "gkm_iterative")
    assert len(frames) == rounds and np.abs(frames[-1] - env.render().astype(int)).max() < 64


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("old.mp4", {}, r"ends in \.gif"),
        ("folder.gif", {}, "is a folder"),
        ("old.gif", {"rounds": MAX_GIF_FRAMES + 1}, "`rounds` is 501.*at most 500"),
        ("old.gif", {"policy": "gkn"}, "Did you mean 'gkm'"),
        ("old.gif", {"seed": -1}, "`seed`"),
        ("old.gif", {"policy": {"mvno": lambda observations: np.full((4, 1), np.nan)}}, "NaN"),
        ("old.gif/below.gif", {"rounds": 1}, "cannot write"),
    ],
)
def test_play_refuses_and_leaves_files_alone(name, arguments, message, tmp_path):
    (tmp_path / "folder.gif").mkdir()
    (tmp_path / "old.gif").write_bytes(b"old")
    with pytest.raises(InputError, match=message):
        play("kelly", out=tmp_path / name, **arguments)
    assert (tmp_path / "old.gif").read_bytes() == b"old" and len(list(tmp_path.iterdir())) == 2


def test_the_readme_gif_is_small():
    path = Path(__file__).parents[3] / "docs" / "images" / "play.gif"
    with Image.open(path) as gif:
        assert gif.n_frames > 1 and path.stat().st_size < 400_000
