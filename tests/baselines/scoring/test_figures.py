"""Rates, delays, and the statistics of an `Evaluation`."""

import json
from collections import deque

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wnv_env
from wnv_baselines import (
    ScoreWarning,
    compare,
    difference,
    evaluate,
    make_policy,
    score_episodes,
    solve,
    trace,
)
from wnv_env import InputError

MARKETS = ["kelly", "auction", "stackelberg", "trilevel", "exchange"]


@pytest.mark.parametrize("task", [*(f"{market}/varied" for market in MARKETS), "kelly/outage"])
def test_the_sum_rate_is_what_the_users_of_a_trace_receive(task):
    tables, scores = trace(task, "reference", 2, rounds=2), evaluate(task, "reference", 2, rounds=2)
    users = tables["users"]
    received = users.get("delivered_rate_bps", users["rate_bps"]) * users.get("count", 1.0)
    assert_allclose(scores.by_episode["sum_rate_bps"], np.bincount(users["episode"], received) / 2)
    assert scores.sum_rate_bps == pytest.approx(tables["rounds"]["sum_rate_bps"].mean())
    assert np.nansum(tables["agents"]["rate_bps"]) >= 0.999 * received.sum() > 0.0
    first = trace(task, rounds=1)["rounds"]["sum_rate_bps"][0]
    assert solve(task)["sum_rate_bps"] == pytest.approx(first, rel=1e-4)


def fates(columns, agent):
    """Replay one slice's trace through a plain queue. Return the bits delivered by delay, and those late."""
    by_delay, late = np.zeros(64), 0.0
    for episode in np.unique(columns["episode"]):
        queue = deque()
        for row in np.flatnonzero((columns["agent"] == agent) & (columns["episode"] == episode)):
            now, room = columns["round"][row], columns["delivered_bits"][row]
            queue.append([now, columns["arrived_bits"][row]])
            for batch in queue:
                by_delay[now - batch[0]] += (sent := min(batch[1], room))
                batch[1], room = batch[1] - sent, room - sent
            if now - queue[0][0] + 1 == columns["deadline_rounds"][row]:
                late += queue.popleft()[1]
    return by_delay, late


@pytest.mark.parametrize("policy", ["equal", "heuristic"])
def test_service_is_that_of_a_plain_queue(policy):
    columns = trace("queues", policy, 6, rounds=24)["agents"]
    scores = evaluate("queues", policy, 6, rounds=24)
    assert scores.sum_rate_bps == pytest.approx(columns["delivered_bits"].sum() / (6 * 24 * 0.01))
    left_waiting = 0.0
    for agent, own in scores.agents.items():
        bits, late = fates(columns, agent)
        left_waiting += columns["arrived_bits"][columns["agent"] == agent].sum() - bits.sum() - late
        assert own["delivered_in_time"] == pytest.approx(bits.sum() / (bits.sum() + late))
        assert_allclose(scores.delays[agent], bits[: len(scores.delays[agent])] / bits.sum(), atol=1e-9)
        each_kbit = np.repeat(np.arange(64), np.round(bits / 1e3).astype(int))
        for name, percent in {"median": 50, "p95": 95, "p99": 99}.items():
            low, high = own["ci95"][f"{name}_delay_rounds"]
            assert low <= own[f"{name}_delay_rounds"] <= high
            assert own[f"{name}_delay_rounds"] == np.percentile(each_kbit, percent, method="inverted_cdf")
    assert left_waiting > 1e5
    assert len({own["p95_delay_rounds"] for own in scores.agents.values()}) > 2


def test_a_slice_that_delivers_nothing_has_no_delays():
    scores = evaluate("queues", {"mvno_1": lambda seen: -np.ones((len(seen), 1))}, 2, rounds=4)
    assert scores.agents["mvno_1"]["p99_delay_rounds"] is None and scores.delays["mvno_1"] == []
    assert "<td>none</td>" in scores._repr_html_()
    json.dumps(scores.to_dict(), allow_nan=False)


def test_an_environment_scores_rates_and_delays_over_episodes_of_any_length():
    env, delivered = wnv_env.parallel_env("queues", metrics=True), 0.0
    policy = make_policy("equal", env)
    for env.max_cycles in (3, 9):
        observations, _ = env.reset(seed=env.max_cycles)
        while env.agents:
            observations, *_, infos = env.step(policy(observations))
            delivered += sum(info["delivered_bits"] for info in infos.values())
    scores = score_episodes(env)
    assert scores.sum_rate_bps == pytest.approx(delivered / 12 / 0.01)
    assert 3 < max(map(len, scores.delays.values())) <= 9


def test_a_difference_is_the_paired_t_test_of_arrays_whose_means_are_the_figures():
    a, b = compare("kelly/varied", {"a": "equal", "b": "kelly"}, 8, rounds=2).values()
    assert a.by_episode.keys() == a.ci95.keys() == difference(a, b).keys()
    for name, (mean, _, _) in difference(a, b).items():
        assert a.by_episode[name].mean() == pytest.approx(getattr(a, name))
        assert mean == pytest.approx(getattr(a, name) - getattr(b, name))
    for name in ("settled_regret", "welfare", "sum_rate_bps"):
        expected = stats.ttest_rel(a.by_episode[name], b.by_episode[name]).confidence_interval()
        assert difference(a, b)[name][1:] == pytest.approx(tuple(expected))
    rounds = trace("kelly/varied", "equal", 8, rounds=2)["rounds"]
    assert_allclose(a.by_episode["welfare"], rounds["welfare"].reshape(8, 2).mean(axis=1))


def test_only_the_same_episodes_are_paired():
    def scored(**changes):
        return evaluate("kelly/varied", "equal", **{"episodes": 2, "rounds": 1} | changes)

    for changes, word in [
        ({"seed": 1}, "seed"),
        ({"episodes": 3}, "episodes"),
        ({"operators.users": 2}, "turnover"),
    ]:
        with pytest.raises(InputError, match=f"`{word}` is|{word} differs"):
            difference(scored(), scored(**changes))
    seat = gymnasium.make("wnv/KellyMvno-v0", scenario="varied", metrics=True, rounds=1)
    seat.reset(seed=0)
    seat.step(np.zeros(1, np.float32))
    with pytest.raises(InputError, match="`scored` is"):
        difference(scored(episodes=1), score_episodes(seat))
    with pytest.raises(InputError, match="two results"):
        difference(scored(), scored().to_dict())
    with pytest.warns(ScoreWarning, match="One episode"):
        assert np.isnan(difference(scored(episodes=1), scored(episodes=1))["regret"][1])
