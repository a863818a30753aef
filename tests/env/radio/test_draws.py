"""Each shortcut gives NumPy's own numbers, and leaves the stream where NumPy would."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import wnv_env
from wnv_env.radio import Network, draws, pcg


def half_used(seed):
    rng = np.random.default_rng(seed)
    rng.random(dtype=np.float32)
    return rng


def assert_same(ours, theirs):
    for make in (np.random.default_rng, half_used, lambda seed: np.random.Generator(np.random.MT19937(seed))):
        one, other = make(5), make(5)
        assert_array_equal(ours(one), theirs(other), strict=True)
        assert_array_equal(one.random(3, np.float32), other.random(3, np.float32))


def test_the_default_stream_takes_the_shortcuts():
    assert pcg.can_run(np.random.default_rng())


@pytest.mark.parametrize("count", [9, 20_000, 20_001])
@pytest.mark.parametrize("share", [0.0, 0.01, 1.0])
def test_some_uniforms(count, share):
    (chosen,) = (np.random.default_rng(0).random(count) < share).nonzero()
    assert_same(lambda rng: draws.some_uniforms(rng, count, chosen), lambda rng: rng.random(count)[chosen])
    assert_same(
        lambda rng: draws.some_singles(rng, count, chosen), lambda rng: rng.random(count, np.float32)[chosen]
    )


@pytest.mark.parametrize("shape", [(1, 1, 7), (1000, 3, 201)])  # of which some 150 fall in the tails
def test_normals(shape):
    assert_same(lambda rng: draws.normal(rng, 8.0, shape), lambda rng: rng.normal(0.0, 8.0, shape))


@pytest.mark.parametrize("share", [0.0, 0.4, 1.0])
def test_binomials_of_single_users(share):
    chances = np.array([0.0, 1e-9, 0.04, 0.5, 0.51, 0.0, 0.97, 1.0])
    trials = (np.random.default_rng(0).random((len(chances), 5000)) < share).astype(np.int64)
    assert_same(
        lambda rng: draws.binomial(rng, trials.copy(), chances, at_most_one=True),
        lambda rng: rng.binomial(trials, chances[:, None]),
    )


@pytest.mark.parametrize("square", [False, True])
@pytest.mark.parametrize("chosen", [[], [0, 4, 20]])
def test_dropping_a_few_users(square, chosen):
    network = Network(
        wnv_env.load_scenario("kelly", operators=[{"users": 3}, {"users": 4}]), 1.0, square=square
    )
    chosen = np.array(chosen, np.intp)
    assert_same(lambda rng: network.drop_only(chosen, 3, rng), lambda rng: network.drop(3, rng).take(chosen))
