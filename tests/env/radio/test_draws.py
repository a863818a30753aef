"""Each shortcut gives NumPy's own numbers, and leaves the stream where NumPy would."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import wnv_env
from wnv_env.radio import Network, draws


def assert_same(ours, theirs):
    one, other = np.random.default_rng(5), np.random.default_rng(5)
    assert_array_equal(ours(one), theirs(other))
    assert one.bit_generator.state == other.bit_generator.state


@pytest.mark.parametrize("shape", [(1, 1, 7), (50, 3, 201)])
def test_normals(shape):
    assert_same(lambda rng: draws.normal(rng, 8.0, shape), lambda rng: rng.normal(0.0, 8.0, shape))


@pytest.mark.parametrize("share", [0.0, 0.4, 1.0])
def test_binomials_of_single_users(share):
    chances = np.array([0.0, 1e-9, 0.04, 0.5, 0.51, 0.0, 0.97, 1.0])
    trials = (np.random.default_rng(0).random((len(chances), 500)) < share).astype(np.int64)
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
