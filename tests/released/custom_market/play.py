"""Use the new market as any other.

Run: python examples/custom_market/play.py
"""

import cournot_market  # noqa: F401 (registers the market)
import gymnasium

import wnv_baselines
import wnv_env

env = wnv_env.parallel_env("cournot")
observations, _ = env.reset(seed=0)
_, rewards, *_ = env.step(wnv_baselines.make_policy("reference", env)(observations))
print(f"Parallel env: mvno_0 earns {rewards['mvno_0']:.4f}")

seat = gymnasium.make("wnv/CournotMvno-v0")
observation, _ = seat.reset(seed=0)
_, reward, *_ = seat.step(wnv_baselines.make_policy("reference", seat)(observation))
print(f"Gymnasium seat: mvno_0 earns {reward:.4f}")

print(f"solve: the price is {wnv_baselines.solve('cournot')['price']:.4f}")
for baseline in wnv_baselines.list_baselines("cournot"):
    print(f"evaluate: {baseline} has regret {wnv_baselines.evaluate('cournot', baseline).regret:.2%}")
