"""From whatever a user calls a policy to players, the one form in which policies meet a market."""

from wnv_baselines.policies.choosing import Policy, assign, check_baseline, is_informed, make_players
from wnv_baselines.policies.for_envs import make_policy

__all__ = ["Policy", "assign", "check_baseline", "is_informed", "make_players", "make_policy"]
