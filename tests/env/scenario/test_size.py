"""The keys `num_operators` and `scale_users`."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import wnv_env
from wnv_env import InputError, load_scenario
from wnv_env.tasks import load_market, validate_scenario

MARKETS = ["kelly", "auction", "stackelberg", "trilevel", "exchange", "queues"]


def users_of(scenario):
    return [operator.users for operator in scenario.operators]


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("count", [2, 11])
def test_num_operators_gives_the_game_of_the_list_written_out(market, count):
    listed = (load_scenario(market).operators * 11)[:count]
    counted, written = (
        wnv_env.batch_env(market, 3, **keys) for keys in ({"num_operators": count}, {"operators": listed})
    )
    assert len(counted.agents["mvno"]) == count
    assert_array_equal(counted.reset(0)["mvno"], written.reset(0)["mvno"])
    scenario = counted.market.scenario
    assert validate_scenario(scenario.model_dump(), "").model_dump() == scenario.model_dump()


def test_an_override_reaches_one_repeated_operator_in_any_order(tmp_path):
    keys = {"operators.0.users": 1, "operators.5.users": 2, "num_operators": 6}
    (file := tmp_path / "six.toml").write_text('base = "kelly"\nnum_operators = 6\noperators.0.users = 1')
    for scenario in (load_scenario("kelly", **keys), load_scenario(file, **{"operators.5.users": 2})):
        assert users_of(scenario) == [1, 5, 4, 3, 10, 2]
    assert users_of(load_scenario(file, operators=[{"users": 7}, {"users": 8}])) == [7, 8] * 3


@pytest.mark.parametrize("key", ["num_operators", "scale_users"])
@pytest.mark.parametrize("value", [0, -1, 2.5, True, "3", [2, 4], 10**9])
def test_a_bad_count_is_named(key, value):
    with pytest.raises(InputError, match=f"{key}: "):
        load_scenario("kelly", **{key: value, "operators.users": 1})


def test_num_operators_needs_operators_unless_the_key_is_the_markets_own():
    class Bare(wnv_env.Scenario):
        def parties(self):
            return [wnv_env.Users(users=1)]

    class Counting(Bare):
        num_operators: int = 3

    with pytest.raises(ValueError, match="needs a list of `operators`"):
        Bare(market="bare", num_operators=2)
    assert Counting(market="counting", num_operators=2).num_operators == 2


def with_users(market, users, **keys):
    counts = {"users": users} if market == "auction" else {"operators.users": users}
    return load_market(market, **counts, **({"inp.users": users} if market == "exchange" else {}), **keys)


def moves_of(market):
    return tuple(role.moves for role in market.roles.values())


@pytest.mark.parametrize("market", MARKETS)
def test_scale_users_keeps_the_action_maps_at_every_count(market):
    counts = (1, 4, 5, 9, 17, 20)
    assert {moves_of(with_users(market, users, scale_users=20)) for users in counts} == {
        moves_of(with_users(market, 20))
    }
    is_scaled = len({moves_of(with_users(market, users)) for users in counts}) > 1
    assert is_scaled == load_scenario(market).scales_with_users


@pytest.mark.parametrize("market", ["kelly", "exchange"])
def test_an_operator_sees_the_same_whatever_users_a_rival_has(market):
    def first_view(rival_users, **keys):
        operators = [{"gain_db": [-70.0, -80.0]}, {"gain_db": -75.0, "users": rival_users}]
        return wnv_env.batch_env(market, operators=operators, **keys).reset(0)["mvno"][0, 0]

    assert not np.array_equal(first_view(2), first_view(16))
    assert_array_equal(first_view(2, scale_users=16), first_view(16, scale_users=16))
    with pytest.raises(InputError, match=r"`scale_users` = 8 .* raise it to 16"):
        first_view(16, scale_users=8)
