"""Frames, and the libraries that ask for them."""

import copy
import os
import pickle
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import gymnasium
import matplotlib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pettingzoo.test import render_test
from PIL import ImageColor

import wnv_baselines
import wnv_env
from driving import moving
from frames import advance, started
from wnv_env import InputError
from wnv_env.markets import BUILT_IN
from wnv_env.radio import Network
from wnv_env.rendering import RENDER_METADATA, Renderer
from wnv_env.rendering.scene import COLOURS, HISTORY_ROUNDS
from wnv_env.rendering.text import draw_text
from wnv_env.tasks import registry
from wnv_env.views.multiagent import MarketParallelEnv

MARKETS = [market.name for market in BUILT_IN]
SHAPE = 400, 960, 3

pytestmark = [pytest.mark.filterwarnings("ignore:No window can open"), pytest.mark.usefixtures("no_display")]


def plain(frame):
    return re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", frame)


def size(frame):
    lines = plain(frame).split("\n")
    return len(lines), *set(map(len, lines))


def seat(market, **arguments):
    return gymnasium.make(registry.gymnasium_id(market, "mvno"), **arguments)


def has_colour(pixels, colour):
    return (np.asarray(pixels) == ImageColor.getrgb(colour)).all(axis=-1)


@pytest.mark.parametrize("task", wnv_env.list_tasks())
def test_text_fits_a_terminal_and_keeps_its_size(task):
    env = started(task, "ansi")
    before = env.render()
    advance(env, 3)
    after = env.render()
    assert size(before) == size(after) and size(after)[0] < 24 and size(after)[1:] == (79,)
    assert "round 0 of" in before and "round 3 of" in after
    assert "equilibrium" in after and "nan" not in after


@pytest.mark.parametrize("market", MARKETS)
def test_pettingzoo_render_test(market):
    render_test(partial(wnv_env.env, market))


@pytest.mark.parametrize("market", MARKETS)
def test_gymnasium_checks_every_mode(market, recwarn):
    check_env(seat(market, render_mode="rgb_array").unwrapped)
    assert not [warning for warning in recwarn if "render" in str(warning.message).lower()]


@pytest.mark.parametrize("market", MARKETS)
def test_record_video(market, tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = seat(market, scenario=moving(market), render_mode="rgb_array", rounds=2)
    with gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos")) as recorded:
        recorded.reset(seed=0)
        for _ in range(2):
            recorded.step(np.zeros(env.action_space.shape, np.float32))
    (path,) = tmp_path.glob("videos/*.mp4")
    with moviepy.VideoFileClip(str(path)) as clip:
        assert [frame.shape for frame in clip.iter_frames()] == [SHAPE] * 3


def test_text_shows_what_solve_reports():
    env = started("kelly/varied", "ansi", seed=3)
    advance(env, policy="kelly")
    frame = plain(env.render())
    played, ideal = (wnv_baselines.solve("kelly/varied", name, seed=3) for name in ("kelly", "gkm"))
    for index, (own, reference) in enumerate(zip(played["operators"], ideal["operators"], strict=True)):
        users, percent = re.search(rf"mvno_{index} +(\d+) +([\d.]+)%", frame).groups()
        assert int(users) == len(own["users"])
        assert float(percent) / 100 == pytest.approx(own["bandwidth_hz"] / 1e7, abs=6e-4)
        bids = re.search(rf"mvno_{index} bid +\S ([\d.]+) +\S ([\d.]+)", frame).groups()
        assert list(map(float, bids)) == pytest.approx([*own["bids"], *reference["bids"]], rel=1e-3)


def test_picture_places_users_and_sizes_bars():
    env = started("kelly", "rgb_array", operators=[{"users": 3}, {"users": 1}], min_distance_m=200.0)
    advance(env, policy="reference")
    pixels, cleared = env.render(), env.batch.cleared
    assert pixels.shape == SHAPE and pixels.dtype == np.uint8
    rows, columns = np.nonzero(has_colour(pixels[:, :320], "#f3f5f8"))  # the cell's disc
    centre = complex(columns.min() + columns.max(), -(rows.min() + rows.max())) / 2
    rows, across = np.nonzero(has_colour(pixels[:, :320], COLOURS[1]))
    seen_m = (complex(across.mean(), -rows.mean()) - centre) / np.ptp(columns) * 1000.0
    assert abs(seen_m - cleared["position_m"][0, 3]) < 15.0
    widths = [has_colour(pixels[:, 405:520], colour).sum(axis=1).max() for colour in COLOURS[:2]]
    assert np.divide(widths, sum(widths)) == pytest.approx(cleared["shares"][0, :, 0], abs=0.02)


def test_picture_draws_the_equilibrium_only_where_it_is_supplied():
    shown, bare = started("exchange", "rgb_array"), started("exchange", "rgb_array")
    bare.renderer.equilibrium = None
    for env in (shown, bare):
        advance(env, 3, "tatonnement")
    changed = (shown.render() != bare.render()).any(axis=2)
    assert changed[80:330, 640:].any() and not changed[:, :580].any()
    assert "equilibrium" not in draw_text(bare.renderer.scene())


@pytest.mark.parametrize("market", MARKETS)
def test_the_reference_lies_on_the_equilibrium_in_a_moving_network(market):
    env = seat(market, scenario=moving(market), render_mode="ansi")
    env.reset(seed=1)
    act = wnv_baselines.make_policy("reference", env)
    for _ in range(4):
        env.step(act(None))
    for curve in env.unwrapped.renderer.scene().curves:
        assert len(curve.played) == 4 and curve.played == pytest.approx(curve.equilibrium, rel=1e-4)


@pytest.mark.parametrize("market", MARKETS)
def test_rendering_changes_no_result(market):
    def episodes(mode):
        env, results = seat(market, scenario=moving(market), render_mode=mode, rounds=3), []
        env.action_space.seed(0)
        for seed in (0, None):
            results.append(env.reset(seed=seed)[0])
            for _ in range(3):
                results.extend(env.step(env.action_space.sample())[:2])
                if mode:
                    env.render()
        return np.hstack(results).tolist(), env.unwrapped.np_random.bit_generator.state

    assert episodes(None) == episodes("ansi") == episodes("human")


@pytest.mark.parametrize("mode", RENDER_METADATA["render_modes"])
def test_copies_made_after_rendering_go_on_alike(mode):
    env = started("kelly/dynamic", mode)
    advance(env, 2)
    env.render()
    twins = pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    rewards, frame = advance(env), env.render()
    for twin in twins:
        assert advance(twin) == rewards and np.array_equal(twin.render(), frame)


def test_a_frame_owes_nothing_to_earlier_frames_or_to_matplotlib_settings():
    env = started("trilevel", "rgb_array")
    first = env.render()
    kept = first.copy()
    advance(env, 6)
    env.render()
    env.reset(seed=0)
    with matplotlib.rc_context({"figure.facecolor": "black", "font.size": 30}):
        assert np.array_equal(env.render(), kept) and np.array_equal(first, kept)
        env.close()
        assert np.array_equal(env.render(), kept)


def test_history_is_bounded():
    env = started("kelly/classic", "ansi", rounds=1000)
    advance(env, HISTORY_ROUNDS + 5)
    early = len(pickle.dumps(env))
    advance(env, 2 * HISTORY_ROUNDS)
    assert len(pickle.dumps(env)) < 1.02 * early
    assert env.renderer.scene().past_rounds[[0, -1]].tolist() == [2 * HISTORY_ROUNDS + 6, env.batch.round]


def test_many_operators_are_grouped():
    env = started("kelly/classic", "rgb_array", operators=[{"users": 30}] * 200)
    advance(env)
    scene = env.renderer.scene()
    text = draw_text(scene)
    assert re.search(r"190 others +5,700", text) and "first 6 of 200" in text and size(text) == (22, 79)
    assert sum(group.share for group in scene.groups) == pytest.approx(1.0)
    assert len(scene.position_m) == 2000 and env.render().shape == SHAPE


def test_frames_show_queues_and_all_that_has_expired():
    env = started("queues", "rgb_array", seed=3)
    advance(env, 20, "myopic")
    table = wnv_baselines.trace("queues", "myopic", seed=3)["agents"]
    queued, expired = (table[name].reshape(-1, 4)[:20] / 1e6 for name in ("queued_bits", "expired_bits"))
    queued, expired = queued[-1], expired.sum(axis=0)
    assert queued.max() > 0.1 and expired.max() > 0.1
    text, pixels = plain(draw_text(env.renderer.scene())), env.render()
    shown = np.array(re.findall(r"mvno_\d .*% +([\d.]+)\D +([\d.]+)", text), float)
    assert shown == pytest.approx(np.column_stack([queued, expired]), rel=0.005, abs=0.005)
    for amounts, left in ((queued, 400), (expired, 492)):
        widths = [has_colour(pixels[:, left : left + 55], own).any(axis=0).sum() for own in COLOURS[:4]]
        assert np.argmax(widths) == np.argmax(amounts) and max(widths) > 0


def test_a_class_is_one_mark_and_unmatched_users_are_nobodys():
    scene = started("trilevel", "ansi").renderer.scene()
    assert scene.counts.tolist() == [group.users for group in scene.groups] == [1000, 1000]
    env = started("auction", "ansi", users=400)
    left_out = 400 - wnv_baselines.solve("auction", users=400)["admitted_users"]
    assert left_out > 0 and re.search(rf"x nobody +{left_out}\b", plain(env.render()))


class Lottery(wnv_env.Market):
    """An outside market with awkward names, and prices that are negative or zero."""

    name = "lottery"

    def __init__(self, scenario):
        super().__init__(scenario)
        self.network = Network(scenario, [1.0, 1.0], sites_m=[0j, 2000 + 0j])
        self.parties = ["$\\oops$", "[red]x[/]", "two\nlines", "a party with a very long name"]
        self.price_names = ["rebate in $, not $\\euro", "fee"]
        self.add_stage(wnv_env.Role("mvno", 4, [wnv_env.Move("stake", 0.0, 1.0)], []))

    def refresh(self, state):
        return state

    def clear(self, state):
        return state | {"mvno.reward": state["mvno.moves"][:, :, 0]}

    def measures(self, state):
        stakes = state["mvno.reward"]
        return wnv_env.Measures(*[stakes.sum(axis=1)] * 3, stakes / 4.0, stakes[:, :2] * (-3.0, 0.0))


def test_an_outside_market_renders(monkeypatch):
    monkeypatch.setitem(registry._MARKETS, "lottery", Lottery)
    env = MarketParallelEnv(Lottery(wnv_env.load_scenario("kelly")), "rgb_array", False)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, np.zeros(1)))
    text = plain(draw_text(env.renderer.scene()))
    assert size(text) == (18, 79) and text.count("12.5%") == 4 and text.count("▲") == 2
    assert "[red]x[/]" in text and " -1.5" in text
    assert all(has_colour(env.render()[:, 405:520], colour).any() for colour in COLOURS[:4])


def test_a_vector_env_draws_each_copy():
    envs = gymnasium.make_vec("wnv/KellyMvno-v0", 3, scenario="varied", render_mode="ansi", rounds=1)
    envs.reset(seed=0)
    envs.step(np.array([[0.5], [0.0], [-0.5]]))
    cleared = envs.unwrapped.batch.cleared
    for frame, shares, bids in zip(envs.render(), cleared["shares"], cleared["mvno.moves"], strict=True):
        assert re.search(rf"mvno_0 +\d+ +{shares[0, 0]:.1%}", frame) and "equilibrium" in frame
        assert re.search(rf"mvno_0 bid +\S {bids[0, 0]:.4g} ", plain(frame))
    envs.step(np.zeros((3, 1)))
    assert all("round 0 of 1" in frame for frame in envs.render())
    with pytest.raises(InputError, match=r"`num_envs` is 257.*at most 256"):
        gymnasium.make_vec("wnv/KellyMvno-v0", 257, render_mode="ansi")


def test_record_video_of_a_vector_env(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    envs = gymnasium.make_vec("wnv/KellyMvno-v0", 2, render_mode="rgb_array", rounds=1)
    envs = gymnasium.wrappers.vector.RecordVideo(envs, str(tmp_path / "videos"))
    envs.reset(seed=0)
    envs.step(np.zeros((2, 1), np.float32))
    envs.close()
    (path,) = tmp_path.glob("videos/*.mp4")
    with moviepy.VideoFileClip(str(path)) as clip:
        assert np.prod(clip.size) == 2 * SHAPE[0] * SHAPE[1]


def test_human_mode_without_a_display_prints_each_round_once(capsys):
    env = seat("kelly", render_mode="human")
    with pytest.warns(UserWarning, match="No window can open") as caught:
        env.reset(seed=0)
        env.step(np.zeros(1, np.float32))
        env.step(np.zeros(1, np.float32))
        assert env.render() is None
    assert len(caught) == 1
    assert re.findall(r"round (\d+) of", capsys.readouterr().out) == ["0", "1", "2"]


def test_human_mode_draws_in_a_window_until_it_is_closed(monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")  # now, as Matplotlib would refuse to load it once it claims a window
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "pretend")
    monkeypatch.setattr(matplotlib.figure.Figure, "show", lambda figure: None)
    earlier = pyplot.get_fignums()
    watched, recorded = started("kelly", "human"), started("kelly", "rgb_array")
    advance(watched)
    advance(recorded)
    (number,) = set(pyplot.get_fignums()) - set(earlier)
    assert np.array_equal(np.asarray(pyplot.figure(number).canvas.buffer_rgba())[:, :, :3], recorded.render())
    watched.close()
    assert pyplot.get_fignums() == earlier


def test_misuse_is_named():
    for make in (wnv_env.env, wnv_env.parallel_env):
        with pytest.raises(InputError, match=r"`render_mode` 'rgb-array'.*Did you mean 'rgb_array'"):
            make("kelly", render_mode="rgb-array")
    with pytest.raises(InputError, match="Choose from: ansi, rgb_array, human"):
        Renderer(wnv_env.batch_env("kelly"), True)
    with pytest.raises(InputError, match=r"call reset\(\) first"):
        wnv_env.env("kelly", render_mode="ansi").render()
    with pytest.warns(UserWarning, match="needs a `render_mode`"):
        assert started("kelly", None).render() is None


def test_text_needs_no_matplotlib_no_torch_and_no_unicode():
    code = (
        "import sys; from wnv_training.cli.play import play; play('kelly', rounds=1);"
        "assert not {'matplotlib', 'torch'} & set(sys.modules)"
    )
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True)
    assert "45.5% ######" in done.stdout.decode("ascii")


def test_the_manuals_examples_run(tmp_path, monkeypatch, capsys):
    pytest.importorskip("moviepy")
    manual = (Path(__file__).parents[3] / "docs" / "watching.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for code in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(code, {})
    out = capsys.readouterr().out
    assert "round 8 of 8" in out and "round 32 of 32" in out and list(tmp_path.glob("videos/*.mp4"))
