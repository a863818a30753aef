"""The papers' mechanisms as policies, and the measure of any policy against them."""

from wnv_baselines.baselines import Baseline, Baselines
from wnv_baselines.checking.market import check_market
from wnv_baselines.exploiting.measuring import Exploitation, exploit
from wnv_baselines.policies import make_policy
from wnv_baselines.registry import list_baselines, register_baselines
from wnv_baselines.scoring.differences import difference
from wnv_baselines.scoring.episodes import score_episodes
from wnv_baselines.scoring.evaluation import compare, evaluate
from wnv_baselines.scoring.scores import Evaluation, ScoreWarning
from wnv_baselines.scoring.solving import Solution, solve
from wnv_baselines.scoring.tracing import trace
from wnv_env import __version__ as __version__

__all__ = [
    "Baseline",
    "Baselines",
    "Evaluation",
    "Exploitation",
    "ScoreWarning",
    "Solution",
    "check_market",
    "compare",
    "difference",
    "evaluate",
    "exploit",
    "list_baselines",
    "make_policy",
    "register_baselines",
    "score_episodes",
    "solve",
    "trace",
]
