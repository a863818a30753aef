"""How a measurement becomes a verdict."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from wnv_baselines.reproduce import Claim
from wnv_baselines.reproduce.drops import experiment, sharing_experiments
from wnv_baselines.reproduce.judging import Finding, Paper, Reading
from wnv_baselines.reproduce.samples import exceeds, half_width, is_usual, never_falls, rises, settling_rounds


def test_verdicts_and_what_a_reading_breaks_follow_the_measurements():
    paper, ten = Paper("toy", 1), Reading("x is 10", 10)
    paper.claim("Fig. 1", "x is small", "Unused.", ten)(lambda x: Finding(f"{x}", x < 5))
    paper.claim("Fig. 2", "x is positive")(lambda x: Finding(f"{x}", x > 0))
    paper.claim("Fig. 3", "x is about 9", "It is 1.", ten)(lambda x: Finding(f"{x}", True, abs(x - 9), 2))
    paper.claim("Fig. 4", "x is huge", "It is 1.", ten)(lambda x: Finding(f"{x}", x > 99))
    paper.claim("Fig. 5", "x is 1", "No number.")(lambda x: Finding("nan", True, np.nan, 2))
    broken = ['Fig. 1, "x is small": 10.']
    assert [tuple(asdict(claim).values())[4:] for claim in paper.judge()] == [
        (True, "", "holds", "", "", []),
        (True, "", "holds", "", "", []),
        (False, "It is 1.", "holds under a reading", "x is 10", "10", broken),
        (False, "It is 1.", "does not hold", "x is 10", "10", []),
        (False, "No number.", "does not hold", "", "", []),
    ]


def test_a_claim_of_the_first_release_still_loads():
    old = {"market": "kelly", "source": "Fig. 3", "paper": "A", "ours": "1", "agrees": False, "cause": "Why."}
    assert Claim(**old).verdict == "does not hold" and len({Claim(**old), Claim(**old)}) == 1


def test_exact_trends_have_no_slack():
    def exact(*curves):
        return np.array(curves, float)[..., None]

    assert rises(exact([1, 1, 2])) and never_falls(exact([1, 1, 1]))
    failing = [[1, 1, 1]], [[1, 2, 1.9999]], [[1, 2], [2, 1]], [[1, np.nan, 2]]
    assert not any(rises(exact(*curves)) for curves in failing)


def test_sampled_trends_allow_for_chance_and_no_more():
    noise = np.random.default_rng(0).normal(size=(200, 8, 100))
    assert sum(not never_falls(run) for run in noise) <= 10
    assert sum(exceeds(run[0], run[1]) for run in noise) <= 20
    assert not any(never_falls(run - 0.2 * np.arange(8)[:, None]) for run in noise)  # small dips add up
    assert exceeds(noise[0] + 0.01, noise[0])  # drops are paired


def test_intervals_are_students():
    sample = np.random.default_rng(0).normal(size=12)
    low, high = stats.ttest_1samp(sample, 0.0).confidence_interval(0.95)
    assert half_width(sample) == pytest.approx((high - low) / 2.0)


def test_a_printed_figure_must_be_a_usual_drop():
    drops = np.linspace(0.0, 1.0, 201)
    assert is_usual(0.5, 0.01, drops) and is_usual(1.0, 0.1, drops) and not is_usual(0.99, 0.01, drops)
    assert not is_usual([0.5, 0.01], 0.01, np.array([drops, drops]))


def test_a_drop_has_settled_only_once_it_stays():
    errors = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])
    assert settling_rounds(errors, 0.5).tolist() == [3, np.inf, 1]


def test_experiments_are_shared_within_a_run_and_not_beyond():
    runs = []
    measure = experiment(runs.append)
    for _ in range(2):
        with sharing_experiments():
            measure(1), measure(2), measure(1)
    assert runs == [1, 2, 1, 2]
