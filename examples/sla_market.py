"""A variant of `kelly`: an MVNO earns a bonus for a share that is large enough to meet its SLA.

python examples/sla_market.py
wnv --import examples/sla_market.py check sla/classic
"""

import numpy as np

import wnv_baselines
import wnv_env
from wnv_env.markets import KellyMarket


class SlaMarket(KellyMarket):
    """Only the rules are written. Presets, ids, regret and the equilibrium follow from them."""

    name = "sla"

    def clear(self, state: wnv_env.State) -> wnv_env.State:
        state = super().clear(state)
        return state | {"mvno.reward": state["mvno.reward"] + 0.5 * np.tanh(8 * state["shares"][:, :, 0])}


wnv_env.register_market(SlaMarket)

if __name__ == "__main__":
    scores = wnv_baselines.compare(
        "sla/classic", {"old equilibrium": "kelly", "new equilibrium": "reference"}
    )
    for name, own in scores.items():
        print(f"{name}: {own.regret:.2%} regret")
