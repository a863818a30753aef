"""A slice of `queues` that replays measured traffic."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wnv_env
from wnv_baselines import evaluate, trace
from wnv_env import InputError, load_scenario
from wnv_env.series import SeriesWarning
from wnv_env.tasks import validate_scenario

RATES_BPS = np.array([0.0, 2.5e6, 31e6, 0.0, 0.0, 7e6, 12e6, 44e6, 0.0, 1e6])


@pytest.fixture
def task(tmp_path):
    rows = "".join(f"{rate},{2 * rate}\n" for rate in RATES_BPS)
    (tmp_path / "traffic.csv").write_text(f"video,game\n{rows}")
    (tmp_path / "cell.toml").write_text(
        'base = "queues/varied"\nrounds = 15\ndynamics.traffic = "daily"\n'
        'operators.1.arrivals = { file = "traffic.csv", column = "video" }\n'
        'operators.2.arrivals = { file = "traffic.csv", column = "game" }\n'
    )
    return tmp_path / "cell.toml"


def test_a_trace_gives_back_the_files_numbers_and_its_columns_stay_in_step(task):
    rates_bps = trace(task, "myopic", 40)["agents"]["arrived_bits"].reshape(40, 15, 4) / 0.01
    windows = [np.resize(np.roll(RATES_BPS, -start), 15) for start in range(10)]
    starts = [[np.allclose(own, window) for window in windows].index(True) for own in rates_bps[..., 1]]
    assert len(set(starts)) > 5
    assert_allclose(rates_bps[..., 2], 2 * rates_bps[..., 1])
    assert len(np.unique(rates_bps[..., 0])) > 20  # the others keep their sources


def test_the_reference_has_no_regret_on_measured_traffic(task):
    scores = evaluate(task, episodes=6)
    assert scores.regret < 1e-5 and scores.turnover > 0.01


def test_an_mvno_observes_the_terms_of_its_series(task):
    batch = wnv_env.batch_env(task)
    seen, role = batch.reset(0)["mvno"][0, 1], batch.market.roles["mvno"]
    assert role.read(seen, "duty") == pytest.approx(0.6)
    assert np.exp(role.read(seen, "log_burst")) == pytest.approx(2.0, rel=0.01)
    assert np.exp(role.read(seen, "log_mean_rate")) == pytest.approx(RATES_BPS.mean() / 80e6, rel=0.02)


def test_a_scenario_carries_its_series_and_reads_the_file_again_for_a_new_key(task):
    scenario = load_scenario(task)
    part = load_scenario(scenario, **{"operators.1.arrivals.rows": [0.5, 1.0]})
    assert part.operators[1].arrivals.values == RATES_BPS[5:].tolist()
    task.with_name("traffic.csv").unlink()
    stored = validate_scenario(json.loads(json.dumps(scenario.model_dump())), "")
    assert load_scenario(stored, num_operators=6).operators[5].arrivals.values == RATES_BPS.tolist()
    with pytest.raises(InputError, match=r"operators\.1\.arrivals: .*traffic\.csv"):
        load_scenario(task)


def test_inline_values_take_the_shaping_keys():
    series = {"values": [1e6, -1, 3e6, 4e6], "missing": [-1], "rows": [0.0, 0.75]}
    with pytest.warns(SeriesWarning, match="1 gap"):
        scenario = load_scenario("queues", **{"operators.0.arrivals": series})
    assert scenario.operators[0].arrivals.values == [1e6, 1e6, 3e6]


@pytest.mark.filterwarnings("ignore::wnv_env.series.SeriesWarning")
@pytest.mark.parametrize(
    "series",
    [
        {"values": [-1.0, 5.0]},
        {"values": [2e12]},
        {"values": []},
        {"values": [1], "unit": "db"},
        {"fil": "a"},
        5,
    ],
)
def test_bad_arrivals_are_named(series):
    with pytest.raises(InputError, match=r"operators\.0\.arrivals"):
        load_scenario("queues", **{"operators.0.arrivals": series})
