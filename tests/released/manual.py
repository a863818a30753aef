"""The code of the manual at commit 2e49d40, but for what trains or needs a file."""

# ruff: noqa
# fmt: off

# docs/environments.md
import gymnasium
import wnv_env

seat = gymnasium.make("wnv/KellyMvno-v0", scenario="varied", others={"inp": "kelly"}, agent=2)
observation, info = seat.reset(seed=0)
observation, reward, terminated, truncated, info = seat.step(seat.action_space.sample())

# docs/environments.md
import numpy as np
import wnv_env

batch = wnv_env.batch_env("stackelberg", num_envs=1024)
observations = batch.reset(seed=0)  # {role: (num_envs, agents, features)}
truncated = False
while not truncated:
    shapes = {
        role: (1024, len(batch.agents[role]), *batch.action_spaces[role].shape) for role in batch.movers
    }
    observations, rewards, truncated = batch.step({role: np.zeros(shape) for role, shape in shapes.items()})

# docs/environments.md
import wnv_env

mvno = wnv_env.parallel_env("kelly").batch.market.roles["mvno"]  # a seat has env.unwrapped.batch
print(mvno.moves, mvno.features)
action = mvno.to_actions([7.5])  # the action that bids 7.5
print(mvno.to_moves(action))

# docs/evaluation.md
import wnv_baselines

outcome = wnv_baselines.solve("kelly", baseline="gkm").to_dict()
scores = wnv_baselines.evaluate("kelly/varied", {"mvno": "equal"}, episodes=100, seed=0)
print(outcome["operators"][0]["bandwidth_hz"], scores.settled_regret, scores.ci95["settled_regret"])

# docs/watching.md
from wnv_training.play import play

play("stackelberg/dynamic", "dual", seed=1, rounds=8)

# docs/watching.md
import wnv_baselines, wnv_env
from wnv_env.rendering import ReferencePrices

env = wnv_env.parallel_env("exchange", render_mode="ansi")
env.renderer.equilibrium = ReferencePrices(env.batch.market)
policy = wnv_baselines.make_policy("tatonnement", env)
observations, _ = env.reset(seed=0)
while env.agents:
    observations, *_ = env.step(policy(observations))
print(env.render())

# docs/extending.md
import gymnasium
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test

import wnv_baselines
import wnv_env

api_test(wnv_env.env("cournot"), num_cycles=10)
parallel_api_test(wnv_env.parallel_env("cournot", dynamics={}), num_cycles=10)
check_env(gymnasium.make("wnv/CournotMvno-v0").unwrapped, skip_render_check=True)
assert wnv_baselines.evaluate("cournot", "reference").regret < 1e-4

# docs/extending.md
import wnv_env
from wnv_env.radio import PARTS, Part


class NakagamiFading(Part):
    """Nakagami fading with m = 4, drawn anew every round."""

    def start(self, state, rng):
        return {"fading": rng.gamma(4.0, 1 / 4.0, self.links(state))}

    advance = start


PARTS["fading"]["nakagami"] = NakagamiFading
env = wnv_env.parallel_env("kelly/dynamic", dynamics={"fading": "nakagami"})
