"""From whatever a user calls a policy to players, the one form in which policies meet a market."""

from wnv_baselines.policies.choosing import Policy, by_role, check_baseline, make_players, make_policy

__all__ = ["Policy", "by_role", "check_baseline", "make_players", "make_policy"]
