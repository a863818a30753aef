"""Print the papers' claims beside our measurements."""

from collections.abc import Sequence

from wnv_baselines.reproduce.claims import VERDICTS, Claim, by_market, needed_readings, tally, tried
from wnv_training.cli.printing import print_table


def _row(claim: Claim) -> list[str]:
    if claim.agrees:
        return [claim.source, claim.paper, claim.ours, "yes", claim.verdict]
    return [claim.source, claim.paper, claim.ours, f"no: {claim.cause}", f"{claim.verdict}. {tried(claim)}"]


def print_claims(claims: Sequence[Claim]) -> None:
    """Print each paper's claims and the other readings that they need, then the count of verdicts."""
    markets = by_market(claims)
    for market, own in markets.items():
        print_table(market, ["source", "the paper", "ours", "agrees", "verdict"], map(_row, own), 5)
        if readings := needed_readings(own):
            rows = [[words, "\n".join(breaks) or "No claim that held."] for words, breaks in readings.items()]
            print_table(f"{market}: other readings", ["the reading", "what it breaks"], rows, 2)
    print_table("Verdicts", ["market", *VERDICTS], [[name, *tally(own)] for name, own in markets.items()])
