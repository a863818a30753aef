import numpy as np
import pytest

from wnv_baselines.policies import make_players
from wnv_env import InputError, Role
from wnv_env.game.roles import Move
from wnv_env.tasks import load_market
from wnv_training.learner.pg import conventions, probes
from wnv_training.learner.pg.network import Network
from wnv_training.learner.pg.soap import Soap
from wnv_training.learner.pg.storing import pack, unpack
from wnv_training.learner.pg.symmetric import SymmetricNetwork, layout_of
from wnv_training.learner.plan import make_plan

ROLES = [("kelly/power", "inp"), ("auction", "mvno"), ("trilevel", "inp"), ("trilevel", "mvno")]


def shaken(task, name):
    """Return a role, a network for it with no weight at 0, and some inputs."""
    role, rng = load_market(task).roles[name], np.random.default_rng(0)
    inputs = rng.normal(1.0, 2.0, (7, len(role.features))).astype(np.float32)
    if layout := layout_of(role):
        network = SymmetricNetwork.untrained_for(layout, inputs, (6, 5), rng)
    else:
        network = Network.untrained(inputs, (6, 5), len(role.moves), rng)
    for layer in network.layers:
        layer += rng.normal(0.0, 0.1, layer.shape)
    return role, network, inputs


@pytest.mark.parametrize(("task", "name"), ROLES)
def test_gradients_match_finite_differences(task, name):
    _, network, inputs = shaken(task, name)
    network.layers = [layer.astype(float) for layer in network.layers]
    slopes = np.random.default_rng(1).normal(size=network(inputs).shape)
    for layer, gradient in zip(
        network.layers, network.gradients(network.forward(inputs), slopes), strict=True
    ):
        expected, before = np.empty(layer.shape), network(inputs)
        for at in np.ndindex(layer.shape):
            layer[at] += 1e-7
            expected[at] = ((network(inputs) - before) * slopes).sum(axis=1).mean() / 1e-7
            layer[at] -= 1e-7
        np.testing.assert_allclose(gradient, expected, atol=1e-5)


@pytest.mark.parametrize(("task", "name"), ROLES)
def test_the_stored_perceptron_is_the_network(task, name):
    role, network, inputs = shaken(task, name)
    assert isinstance(network, SymmetricNetwork) == ((task, name) != ("trilevel", "mvno"))
    np.testing.assert_allclose(network.actor(role.features)(inputs), network(inputs).clip(-1, 1), atol=1e-5)


def test_swapping_two_parties_swaps_their_moves():
    role, network, inputs = shaken("auction", "mvno")
    network.layers[0][-3:] = 0.0

    def swapped(names):
        other = {"inp_0": "inp_2", "inp_2": "inp_0"}
        return [names.index(name[:-5] + other.get(name[-5:], name[-5:])) for name in names]

    columns, moves = swapped(role.features), swapped([move.name for move in role.moves])
    assert moves == [2, 1, 0, 3, 4]
    np.testing.assert_allclose(network(inputs[:, columns]), network(inputs)[:, moves], atol=1e-6)


@pytest.mark.parametrize(
    ("features", "moves"),
    [
        (["a.firm_0", "a.firm_1", "b.firm_1"], ["price"]),
        (["a.firm_0", "a.firm_1"], ["price.firm_0"]),
        (["a.firm_0", "a.firm_1"], ["price.buyer_0", "price.buyer_1"]),
        (["a.firm_0"], ["price.firm_0"]),
    ],
)
def test_unlike_parties_get_a_plain_network(features, moves):
    assert layout_of(Role("seller", 1, [Move(name, 0.0, 1.0) for name in moves], features)) is None


def fit(network, optimiser, inputs, targets, rates):
    for rate in rates:
        values = network.forward(inputs)
        optimiser.ascend(network.layers, network.gradients(values, targets - values[-1]), rate)


@pytest.mark.parametrize("width", [6, 300])
def test_soap_solves_a_badly_conditioned_least_squares_problem(width):
    rng = np.random.default_rng(0)
    inputs = (rng.normal(size=(200, 1)) + 0.03 * rng.normal(size=(200, 6))).astype(np.float32)
    targets = 10.0 * (inputs[:, :1] - inputs[:, 1:2]) + 0.1 * rng.normal(size=(200, width))
    network, design = Network.untrained(inputs, (), width, rng), np.c_[inputs, np.ones(200)]
    fit(network, Soap(), inputs, targets, np.linspace(0.3, 0.0, 400))
    np.testing.assert_allclose(network(inputs), design @ np.linalg.lstsq(design, targets, None)[0], atol=0.01)


def test_training_goes_on_exactly_from_its_stored_state():
    _, network, inputs = shaken("trilevel", "mvno")
    fit(network, optimiser := Soap(), inputs, inputs[:, :2], [0.01] * 25)
    copy, its_optimiser = unpack(pack({"actor": (network, optimiser)}))["actor"]
    fit(network, optimiser, inputs, inputs[:, :2], [0.01] * 25)
    fit(copy, its_optimiser, inputs, inputs[:, :2], [0.01] * 25)
    np.testing.assert_array_equal(copy(inputs), network(inputs))


def slopes_at(payoff, action, far_weight, unit=1.0):
    def payoffs_at(actions):
        return unit * payoff(actions[..., 0].clip(-1.0, 1.0))

    outputs = np.full((2000, 1, 1), action, np.float32)
    return probes.slopes(payoffs_at, outputs, payoffs_at(outputs), 1e-3, far_weight, np.random.default_rng(0))


def test_far_probes_leave_a_plateau_and_rest_at_a_lopsided_peak():
    def payoff(action):
        return np.maximum(np.minimum(action, -20.0 * action), -1.0)

    assert not slopes_at(payoff, 0.2, far_weight=0).any()
    assert slopes_at(payoff, 0.2, far_weight=1).mean() < -0.1
    np.testing.assert_array_equal(slopes_at(payoff, 0.0, far_weight=1), slopes_at(payoff, 0.0, far_weight=0))


def test_slopes_ignore_the_unit_of_payoffs_and_lead_back_into_the_box():
    np.testing.assert_allclose(slopes_at(np.sin, 0.3, 1, 2.0**-30), slopes_at(np.sin, 0.3, 1), rtol=1e-5)
    assert (slopes_at(np.sin, 1.2, 1) < 0.0).all()


@pytest.mark.parametrize(("task", "flag"), [("auction/varied", "rota"), ("trilevel", "is_acting")])
def test_a_flag_can_be_read_the_other_way(task, flag):
    role, network, inputs = shaken(task, "mvno")
    role = Role("mvno", 1, role.moves, role.features[1:], turn_flags=[flag])
    before, column = network(inputs), role.features.index(flag)
    conventions.reverse_flags(network, role)
    inputs[:, column] = 1.0 - inputs[:, column]
    np.testing.assert_allclose(network.actor(role.features)(inputs), before.clip(-1.0, 1.0), atol=1e-5)


@pytest.mark.parametrize(
    ("task", "role", "contests"),
    [("auction/varied", None, [2, 4, 6]), ("auction/reserves", "inp", []), ("kelly/varied", None, [])],
)
def test_only_a_learner_with_a_declared_flag_has_contests(task, role, contests):
    market = load_market(task)
    plan = make_plan(market, "pg", 100_000, 0, role, None)
    assert [cycle for cycle in range(8) if conventions.is_contested(market, plan, cycle)] == contests


def test_a_flag_must_be_a_feature():
    with pytest.raises(InputError, match="no feature 'rot'"):
        Role("mvno", 2, [Move("bid", 0.0, 1.0)], ["rota"], turn_flags=["rot"])


def test_an_equilibrium_misses_no_gain():
    market = load_market("auction/varied", rounds=2)
    settled, unsettled = (
        conventions.missed_gain(market, "mvno", make_players(market, policy), np.random.default_rng(0))
        for policy in ("reference", "shaded")
    )
    assert settled < 1e-4 < 0.01 < unsettled
