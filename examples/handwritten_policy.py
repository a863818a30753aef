"""Write a bidding policy by hand, and score it beside two baselines.

Run: python examples/handwritten_policy.py
"""

import numpy as np

import wnv_baselines
import wnv_env

TASK = "kelly/classic"

# A role names what its agents observe, and maps physical moves to actions.
mvno = wnv_env.batch_env(TASK).market.roles["mvno"]
marginal = mvno.features.index("bandwidth.log_marginal_at_even_share")
count, max_bid = len(mvno.agents), mvno.moves[0].high


def bid_for_an_even_share(observations):
    """Bid what would be best if the outcome were an even share: share · (1 − share) · marginal value."""
    marginal_value = np.exp(observations[:, [marginal]]) * max_bid * count / 16  # the feature's unit
    share = 1 / count
    return mvno.to_actions(share * (1 - share) * marginal_value)


results = {
    "by hand": wnv_baselines.evaluate(TASK, {"mvno": bid_for_an_even_share}),
    "constant": wnv_baselines.evaluate(TASK, "constant"),
    "reference": wnv_baselines.evaluate(TASK, "reference"),
}
for name, result in results.items():
    print(f"{name:10} settled regret {result.settled_regret:.2%}")
