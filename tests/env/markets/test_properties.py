"""What holds in every scenario and for every action."""

import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wnv_env
from wnv_baselines import compare, list_baselines, make_policy, solve
from wnv_env.tasks import validate_scenario
from wnv_env.tasks.registry import market_type

MARKETS = ["kelly", "auction", "stackelberg", "trilevel", "exchange"]
ROWS = 16


def seeded(examples):
    configure = settings(max_examples=examples, derandomize=True, deadline=None, database=None)
    return lambda test: configure(given(seed=st.integers(0, 2**32))(test))


def ordinary_scenario(market, rng, **keys):
    def pick(*options):
        return options[rng.integers(len(options))]

    count = int(rng.integers(2, 6))
    operators = [
        {"users": [1, int(rng.integers(1, 7))], "gain_offset_db": [-25.0, 10.0]} for _ in range(count)
    ]
    subchannels = {"subchannels": pick(1, 7, 30, 200)}
    contracts = {"min_share": [0.0, 1 / count], "max_rate_bps": [1e6, 5e7]}
    own = {
        "kelly": {
            "resources": pick(["bandwidth"], ["bandwidth", "power"]),
            "fixed_penalties": pick(False, True),
            "rate_unit_bps": pick(1.0, 1e6),
        },
        "auction": {
            "operators": [{"quota": [0, 12]}] * count,
            "inps": [{"channels": int(channels)} for channels in rng.integers(1, 15, rng.integers(1, 4))],
            "users": [1, 40],
            "bundles": pick("divisible", "all_or_nothing"),
            "allocation": pick("vcg", "random", "proportional"),
            "matching": pick("deferred_acceptance", "random", "greedy"),
            "fixed_reserves": pick(False, True),
        },
        "stackelberg": subchannels
        | {
            "operators": [operator | pick({}, contracts) for operator in operators],
            "rate_model": pick("shannon", "high_snr"),
        },
        "trilevel": subchannels | {"tx_power_dbm": rng.uniform(10, 45)},
        "exchange": subchannels | {"inp": {"users": [1, 5]}},
    }[market]
    common = {"market": market, "rounds": 3, "operators": operators} | pick({}, {"dynamics": {}})
    return validate_scenario(common | own | keys, "test")


def any_actions(batch, rng):
    """Return actions from all over the box, a third of their entries on its faces."""
    shapes = {
        role: (batch.num_envs, len(batch.agents[role]), *batch.action_spaces[role].shape)
        for role in batch.movers
    }
    return {role: rng.uniform(-1.5, 1.5, shape).clip(-1, 1) for role, shape in shapes.items()}


def random_rounds(scenario, rng):
    """Play any actions, check that all stays finite and in bounds, and yield the batch after each round."""
    batch = wnv_env.batch_env(scenario, ROWS)
    observations, rewards = batch.reset(seed=int(rng.integers(2**32))), {}
    while True:
        for role, space in batch.observation_spaces.items():
            assert ((space.low <= observations[role]) & (observations[role] <= space.high)).all(), role
            assert np.isfinite(rewards.get(role, 0.0)).all(), role
        if batch.round and not batch.stage:
            yield batch
        if batch.truncated:
            return
        observations, rewards, _ = batch.step(any_actions(batch, rng))


def reports(batch):
    return [
        batch.market.report({key: values[[row]] for key, values in batch.cleared.items()}) for row in range(4)
    ]


def total(parties, key):
    return sum(party[key] for party in parties)


@pytest.mark.parametrize("market", MARKETS)
@seeded(12)
def test_nothing_is_delivered_beyond_capacity(market, seed):
    rng = np.random.default_rng(seed)
    scenario = ordinary_scenario(market, rng)
    for batch in random_rounds(scenario, rng):
        holdings = batch.market.measures(batch.cleared).holdings
        assert holdings.min() >= 0 and holdings.sum(axis=1).max() <= 1 + 1e-9
        for report in reports(batch):
            parties = report["operators"] + ([report["inp"]] if market == "exchange" else [])
            users = [user for party in parties for user in party["users"]]
            for index, seller in enumerate(getattr(scenario, "inps", [])):
                buyers = [party for party in parties if party["inp"] == index]
                assert total(buyers, "channels") <= seller.channels
                assert all(total(party["users"], "channels") <= party["channels"] for party in buyers)
            supplies = scenario.model_dump() | {"power_w": scenario.tx_power_w}
            for key in {"bandwidth_hz", "power_w", "subchannels"} & parties[0].keys():
                assert sum(user[key] * user.get("count", 1) for user in users) <= supplies[key] * (1 + 1e-9)
            if market == "exchange":
                assert total(users, "whole_subchannels") == scenario.subchannels


@pytest.mark.parametrize("market", MARKETS)
@seeded(12)
def test_payments_equal_receipts(market, seed):
    """What MVNOs' rewards lack of the worth of their purchases is what the sellers' rewards contain."""
    rng = np.random.default_rng(seed)
    scenario = ordinary_scenario(market, rng)
    for batch in random_rounds(scenario, rng):
        measures = batch.market.measures(batch.cleared)
        for row, report in enumerate(reports(batch)):
            buyers, paid = report["operators"], total(report["operators"], "payment")
            assert measures.revenue[row] == pytest.approx(paid)
            kept = batch.reward("mvno")[row].sum()
            if market == "exchange":
                assert kept == pytest.approx(total(buyers, "utility") - paid, abs=1e-4)
                assert batch.reward("inp")[row, 0] == pytest.approx(report["inp"]["utility"] + paid, abs=1e-4)
            elif market == "trilevel":
                if report["overload"] == 1:
                    utility = total(buyers, "utility")
                    assert kept == pytest.approx(0.5 * (total(buyers, "sales") - paid + utility))
                    assert batch.reward("inp")[row, 0] == pytest.approx(0.6 * paid + 0.4 * utility)
            else:
                assert kept == pytest.approx(measures.welfare[row] - paid)
            if market == "stackelberg":
                assert batch.reward("inp")[row, 0] == pytest.approx(paid)
            for index, seller in enumerate(report.get("inps", [])):
                received = total([buyer for buyer in buyers if buyer["inp"] == index], "payment")
                assert seller["payoff"] == pytest.approx(received - 3 * seller["channels_sold"])


def reward_of_first_mvno(batch, actions, moves):
    """Return what `mvno_0` would earn by each row's `moves`, against the others' `actions`."""
    market, state, own = batch.market, batch.state, actions["mvno"].copy()
    own[:, 0] = market.roles["mvno"].to_actions(moves)
    for role, chosen in (actions | {"mvno": own}).items():
        state = market.act(state, role, chosen)
    return market.clear(state)["mvno.reward"][:, 0]


@pytest.mark.parametrize("bundles", ["divisible", "all_or_nothing"])
@seeded(15)
def test_vcg_is_truthful_and_individually_rational(bundles, seed):
    rng = np.random.default_rng(seed)
    scenario = ordinary_scenario("auction", rng, bundles=bundles, allocation="vcg", fixed_reserves=True)
    batch = wnv_env.batch_env(scenario, ROWS)
    batch.reset(seed)
    actions, inp = any_actions(batch, rng), rng.integers(len(scenario.inps))
    values, needs = batch.state["values"][:, 0, inp], batch.state["needs"][:, 0, inp]
    most = max(seller.channels for seller in scenario.inps)

    def reward(bids, channels):
        scores = np.where(np.arange(len(scenario.inps)) == inp, 1.0, -1.0)
        return reward_of_first_mvno(
            batch, actions, np.stack(np.broadcast_arrays(*scores, bids, channels), axis=1)
        )

    # A whole need that no InP could fill cannot be stated, so its holder stays out.
    truthful = reward(values, needs if bundles == "divisible" else needs * (needs <= most))
    assert truthful.min() >= -1e-9
    for factor, channels in product([0.5, 0.9, 1.0, 1.1, 2.0], range(most + 1)):
        assert (reward(values * factor, channels) <= truthful + 1e-9).all()


@seeded(25)
def test_the_matching_has_no_justified_envy(seed):
    rng = np.random.default_rng(seed)
    for batch in random_rounds(ordinary_scenario("auction", rng, matching="deferred_acceptance"), rng):
        state = batch.state
        for row, owners in enumerate(state["owners"]):
            snr = state["snr"][row, state["hosts"][row]]  # of each MVNO's link to each user
            present = np.where(owners >= 0, snr[owners, np.arange(len(owners))], 0.0)
            needs = np.ceil(state["user_demands"][row] / np.log2(1 + snr))
            assert (owners[state["users"][row] == 0] == -1).all()
            for mvno, own in enumerate(snr):
                assert needs[mvno, owners == mvno].sum() <= state["quotas"][row, mvno]
                envious = (own > present) & (state["users"][row] > 0)
                assert own[envious].max(initial=0) <= own[owners == mvno].min(initial=np.inf)


@pytest.mark.parametrize("market", ["stackelberg", "exchange"])
@seeded(15)
def test_overstating_never_pays_under_rationing(market, seed):
    rng = np.random.default_rng(seed)
    batch = wnv_env.batch_env(ordinary_scenario(market, rng), ROWS)
    batch.reset(seed)
    observations = batch.step(any_actions(batch, rng))[0]
    actions = any_actions(batch, rng)
    honest = batch.market.roles["mvno"].to_moves(make_policy("reference", batch)(observations)["mvno"])[:, 0]
    reward = reward_of_first_mvno(batch, actions, honest)
    for factor in (1.01, 1.2, 2.0, 10.0, 1e9):
        assert (
            reward_of_first_mvno(batch, actions, honest * factor) <= reward + 1e-6 * (1 + abs(reward))
        ).all()


# Kept small for speed.
SIZES = {"users": 5, "num_operators": 5, "rounds": 2, "host": 1, "de_population": 5, "de_generations": 1}
NAMES = {"movement": "random_waypoint", "shadowing": "correlated", "fading": "correlated", "traffic": "daily"}


def extreme_value(schema, definitions, rng, key=""):
    """Draw a value of a JSON schema, with numbers at their bounds or anywhere on a log scale between."""

    def draw(inner, name=key):
        return extreme_value(inner, definitions, rng, name)

    if "$ref" in schema:
        return draw(definitions[schema["$ref"].rsplit("/", 1)[1]])
    if options := [
        option for option in schema.get("anyOf", schema.get("oneOf", [])) if option.get("type") != "null"
    ]:
        return draw(options[rng.integers(len(options))])
    if key in ("snr", "load", "arrivals"):
        values = [-1e300, -150.0, 0.0, 3.0, 150.0, 1e300] if key == "snr" else [0.0, 1e-300, 1.0, 1e300]
        return {"values": rng.choice(values, 4).tolist()}
    if key == "resources":
        return ["bandwidth", "power"]
    if key in NAMES:
        return str(rng.choice(["frozen", NAMES[key]]))
    if "enum" in schema or schema["type"] == "boolean":
        return rng.choice(schema.get("enum", [False, True])).item()
    if schema["type"] == "object":
        needed, chance = {*schema.get("required", []), "users"}, rng.choice([0.15, 0.5])
        keys = [name for name in schema["properties"] if name in needed or rng.random() < chance]
        return {
            name: draw(schema["properties"][name], name)
            for name in keys
            if name not in ("market", "description") and (name != "position_m" or key == "inps")
        }
    if schema["type"] == "array":
        items = [
            draw(schema["items"]) for _ in range(rng.integers(1, 4) if key in ("operators", "inps") else 2)
        ]
        return items if isinstance(items[0], dict) else sorted(items)
    low = schema.get("minimum", schema.get("exclusiveMinimum", 0) + 1e-300)
    high = SIZES.get(key, schema.get("maximum", schema.get("exclusiveMaximum", 1e300) * (1 - 1e-16)))
    high = max(low, high / 3) if key == "min_share" else high
    between = rng.uniform(low, high) if low <= 0 else np.exp(rng.uniform(np.log(low), np.log(high)))
    value = [low, high, min(max(between, low), high)][rng.integers(3)]
    return int(value) if schema["type"] == "integer" else float(value)


def extreme_keys(market, rng):
    schema = market_type(market).scenario_type.model_json_schema()
    keys = extreme_value(schema, schema["$defs"], rng) | {"market": market, "rounds": 2}
    for party in [*keys["operators"], keys.get("inp", {})]:
        if "users" in party and "gain_db" not in party and "measured" not in keys and rng.random() < 0.2:
            # A position drawn like the other keys would nearly always lie outside the cell.
            party["position_m"] = [0.0, keys.get("cell_radius_m", 500.0)]
        if isinstance(party.get("gain_db"), list):
            del party["users"]
    return keys


def runs_with_finite_numbers(market, seed):
    """Return False if the scenario is refused. Otherwise play, solve and evaluate it."""
    rng = np.random.default_rng(seed)
    try:
        scenario = validate_scenario(extreme_keys(market, rng), "test")
    except wnv_env.InputError:
        return False
    for batch in random_rounds(scenario, rng):
        assert all(np.isfinite(values).all() for values in batch.market.measures(batch.cleared))
    names = [name for name in list_baselines(market) if name not in ("nested_de", "numerical")]
    for name in names:
        json.dumps(solve(scenario, name, seed).to_dict(), allow_nan=False)
    for scores in compare(scenario, {name: name for name in names}, episodes=2, seed=seed).values():
        json.dumps(scores.to_dict(), allow_nan=False)
    return True


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.filterwarnings("ignore:.*a pause lasts at least a round")
@pytest.mark.parametrize("market", wnv_env.tasks.registry.market_names())
def test_any_scenario_is_refused_or_runs_with_finite_numbers(market):
    seeds = range(24 if market == "queues" else 12)  # it has more keys that can be refused
    assert sum(runs_with_finite_numbers(market, seed) for seed in seeds) >= 4
