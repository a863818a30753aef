"""Print the papers' claims beside our measurements."""

from collections.abc import Sequence
from itertools import groupby

from wnv_baselines.reproduce import Claim
from wnv_training.cli.printing import print_table


def print_claims(claims: Sequence[Claim]) -> None:
    """Print a table for each paper."""
    for market, own in groupby(claims, lambda claim: claim.market):
        rows = [
            [claim.source, claim.paper, claim.ours, "yes" if claim.agrees else f"no: {claim.cause}"]
            for claim in own
        ]
        print_table(market, ["source", "the paper", "ours", "agrees"], rows, 4)
