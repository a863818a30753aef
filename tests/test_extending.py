"""The recipes of docs/extending.md and docs/contributing.md work as they are written."""

import re
import shutil
from pathlib import Path

import pytest

import wnv_env
from commands import python

ROOT = Path(__file__).parents[1]

AGAINST_AN_OPTIMISER = """
import numpy as np
from scipy.optimize import minimize

import wnv_env
from wnv_env.game.state_keys import state_faults

keys = {"rounds": 6, "quota": 0.9}
agents = wnv_baselines.trace("quota", "myopic", **keys)["agents"]
values, shares, payoffs = (agents[key].reshape(6, 3) for key in ("value", "share", "payoff"))
assert np.allclose(shares.sum(axis=0).max(), 0.9)
result = wnv_baselines.evaluate("quota", "myopic", 1, **keys)
for mvno in range(3):
    margins = values[:, mvno] - 12.0 * (shares.sum(axis=1) - shares[:, mvno])
    best = minimize(
        lambda own: (12.0 * own - margins) @ own,
        np.zeros(6),
        bounds=[(0.0, 1 / 3)] * 6,
        constraints={"type": "ineq", "fun": lambda own: 0.9 - own.sum()},
        tol=1e-12,
    )
    regret = result.agents[f"mvno_{mvno}"]["regret"] * result.turnover * 6
    assert np.isclose(regret, -best.fun - payoffs[:, mvno].sum()), mvno
assert result.settled_regret == result.regret > 0.01

env = wnv_env.parallel_env("quota", metrics=True, reward="regret", **keys)
policy, (observations, _) = wnv_baselines.make_policy("myopic", env), env.reset(seed=0)
while env.agents:
    observations = env.step(policy(observations))[0]
assert np.isclose(wnv_baselines.score_episodes(env).regret, result.regret)
assert state_faults(env.batch.market, env.batch.cleared) == []
"""


def test_regret_over_a_whole_episode_is_as_printed_and_as_an_optimiser_finds_it(tmp_path):
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"### Regret over a whole episode\n.*?```python\n(.*?)```", page, re.DOTALL)
    output = python("-c", code + AGAINST_AN_OPTIMISER, cwd=tmp_path, path=[ROOT / "examples/custom_market"])
    assert code.endswith(f"# {output}")


PAYS_THE_FEE = """
env.reset(seed=0)
seen = env.step(dict.fromkeys(env.agents, np.zeros(1, np.float32)))[0]
assert np.isclose(env.batch.market.roles["mvno"].read(seen["mvno_0"], "last_fee"), 0.5 / 4)
assert wnv_baselines.check_market("fee/classic") == []
"""


def test_the_variants_are_as_printed(tmp_path):
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8").partition("## A new market")[0]
    code = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    assert f"the old equilibrium: {python('-c', code + PAYS_THE_FEE, cwd=tmp_path).split()[0]}\n" in code


SEE_THE_FEATURE = """
import numpy as np

import wnv_env

batch = wnv_env.batch_env("stackelberg")
batch.reset(seed=0)
for role, shape in (("inp", (1, 1, 3)), ("mvno", (1, 3, 1))):
    observations = batch.step({role: np.zeros(shape)})[0]
print(batch.market.roles["mvno"].read(observations["mvno"], "last_price")[0, 0])
"""


def test_two_edits_add_a_feature(tmp_path):
    page = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    shutil.copytree(Path(wnv_env.__file__).parent, tmp_path / "wnv_env")
    file = tmp_path / re.search(r"in `(\S+/signals.py)`", page)[1]
    source = file.read_text(encoding="utf-8")
    for edit in re.findall(r"```diff\n(.*?)```", page, re.DOTALL):
        lines = edit.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
        assert source.count(old) == 1
        source = source.replace(old, new)
    file.write_text(source, encoding="utf-8")
    # The action 0 is the price 2, halfway from 0 to 8 on the logarithmic scale, and prices are shown over 4.
    assert float(python("-c", SEE_THE_FEATURE, cwd=tmp_path)) == pytest.approx(0.5)
