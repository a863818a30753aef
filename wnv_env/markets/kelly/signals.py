"""What the InP and the MVNOs observe. `scale` is the unit of total bids."""

from wnv_env.game.features import columns, feature_names
from wnv_env.game.roles import bounded, exact_log_feature, log_feature
from wnv_env.markets.kelly.valuation import Ladders, joint_value, water_levels
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline

MVNO = columns("has_history")
MVNO_RESOURCE = columns(  # once for each resource
    "log_marginal_at_small_share",
    "log_marginal_at_even_share",
    "log_marginal_at_large_share",
    "log_penalty",
    "last_log_penalty",
    "last_share",
    "last_log_rival_bids",
    after=MVNO,
)
INP = columns("has_history")
INP_RESOURCE = columns("last_log_total_bid", after=INP)  # once for each resource, each time followed by
INP_OPERATOR = columns("last_share", "last_penalty", after=())  # a run of each of these over the operators

PROBES = (0.4, 1.0, 2.0)
"""The small, even and large share, in even shares."""
MARGINALS = (
    MVNO_RESOURCE.log_marginal_at_small_share,
    MVNO_RESOURCE.log_marginal_at_even_share,
    MVNO_RESOURCE.log_marginal_at_large_share,
)


def bid_scale(max_bid: float, operators: int) -> float:
    """Return the unit in which total bids and marginal valuations are shown."""
    return max_bid * operators / 16.0


def mvno_features(resources: list[str]) -> list[str]:
    """Return the names of an MVNO's features."""
    return feature_names(MVNO, MVNO_RESOURCE, resources, "{label}.{feature}")


def inp_features(resources: list[str], parties: list[str]) -> list[str]:
    """Return the names of the InP's features."""
    runs = [f"{feature}.{party}" for feature in INP_OPERATOR._fields for party in parties]
    block = [*INP_RESOURCE._fields, *runs]
    return [*INP._fields, *(f"{resource}.{feature}" for resource in resources for feature in block)]


@inline
def _inp_block(resource: int, operators: int) -> int:
    """Return how far a resource's block of the InP's features lies beyond the first one's."""
    return resource * (len(INP_RESOURCE) + len(INP_OPERATOR) * operators)


@inline
def _inp_run(feature: int, resource: int, operators: int) -> int:
    """Return the first operator's column for a feature of `INP_OPERATOR`."""
    return int(INP_RESOURCE[-1] + 1 + _inp_block(resource, operators) + feature * operators)


@bare_kernel
def show_marginals(start: int, stop: int, ladders: Ladders, scale: float, mvno: Array) -> None:
    """Show each MVNO the slope of its valuation at three shares."""
    rungs, first, last, rate_scale, with_power = ladders
    operators = mvno.shape[1]
    shares = PROBES[0] / operators, PROBES[1] / operators, PROBES[2] / operators
    for row in range(start, stop):
        for operator in range(operators):
            low, end, own = first[operator], last[row, operator], mvno[row, operator]
            if not with_power:
                small, even, large = water_levels(rungs, row, low, end, shares)
                own[MVNO_RESOURCE.log_marginal_at_small_share] = exact_log_feature(1.0 / (small * scale))
                own[MVNO_RESOURCE.log_marginal_at_even_share] = exact_log_feature(1.0 / (even * scale))
                own[MVNO_RESOURCE.log_marginal_at_large_share] = exact_log_feature(1.0 / (large * scale))
                continue
            for probe, column in enumerate(MARGINALS):
                share = shares[probe]
                _, slope, power_slope = joint_value(rungs, row, low, end, rate_scale, share, share)
                own[column] = exact_log_feature(slope / scale)
                own[column + len(MVNO_RESOURCE)] = exact_log_feature(power_slope / scale)


@bare_kernel
def show_penalties(start: int, stop: int, penalties: Array, mvno: Array) -> None:
    """Show each MVNO its own penalties."""
    _, operators, resources = penalties.shape
    for resource in range(resources):
        column = MVNO_RESOURCE.log_penalty + resource * len(MVNO_RESOURCE)
        for row in range(start, stop):
            for operator in range(operators):
                mvno[row, operator, column] = log_feature(penalties[row, operator, resource])


@bare_kernel
def show_outcome(
    start: int, stop: int, bids: Array, shares: Array, penalties: Array, scale: float, mvno: Array, inp: Array
) -> None:
    """Show everyone the round that has cleared. Shares and penalties appear relative to even ones."""
    _, operators, resources = bids.shape
    for resource in range(resources):
        own, block = resource * len(MVNO_RESOURCE), _inp_block(resource, operators)
        last_shares = _inp_run(INP_OPERATOR.last_share, resource, operators)
        last_penalties = _inp_run(INP_OPERATOR.last_penalty, resource, operators)
        for row in range(start, stop):
            total = 0.0
            for operator in range(operators):
                total += bids[row, operator, resource]
            inp[row, 0, INP.has_history] = 1.0
            inp[row, 0, INP_RESOURCE.last_log_total_bid + block] = log_feature(total / scale)
            for operator in range(operators):
                share = bounded(shares[row, operator, resource] * operators - 1.0)
                rivals = total - bids[row, operator, resource]
                log_penalty = mvno[row, operator, MVNO_RESOURCE.log_penalty + own]
                mvno[row, operator, MVNO.has_history] = 1.0
                mvno[row, operator, MVNO_RESOURCE.last_log_penalty + own] = log_penalty
                mvno[row, operator, MVNO_RESOURCE.last_share + own] = share
                mvno[row, operator, MVNO_RESOURCE.last_log_rival_bids + own] = log_feature(rivals / scale)
                inp[row, 0, last_shares + operator] = share
                inp[row, 0, last_penalties + operator] = bounded(penalties[row, operator, resource] - 1.0)
