"""A paper's claim with its verdict, and the tables that show them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

HOLDS, HOLDS_UNDER_A_READING, DOES_NOT_HOLD = VERDICTS = "holds", "holds under a reading", "does not hold"


@dataclass(frozen=True)
class Claim:
    """One statement of a paper, beside our measurement.

    Attributes:
        market: The market that comes from the paper.
        source: Where the paper says it: a figure, a table or a section.
        paper: What the paper claims.
        ours: What we measure, with the paper read as our presets read it.
        agrees: Whether that bears the claim out, so that the verdict is `"holds"`.
        cause: Why it does not. Empty if it does.
        verdict: `"holds"`, `"holds under a reading"` or `"does not hold"`.
        reading: The other reading of the paper under which the claim holds, or which was tried in vain.
        ours_under_reading: What we measure under it.
        breaks: If the claim holds under it, the claims that then no longer do, each with its measurement.
    """

    market: str
    source: str
    paper: str
    ours: str
    agrees: bool
    cause: str = ""
    verdict: str = ""
    reading: str = ""
    ours_under_reading: str = ""
    breaks: list[str] = field(default_factory=list, hash=False)

    def __post_init__(self) -> None:
        if not self.verdict:
            object.__setattr__(self, "verdict", HOLDS if self.agrees else DOES_NOT_HOLD)


def by_market(claims: Sequence[Claim]) -> dict[str, list[Claim]]:
    """Return each market's claims."""
    return {market: list(own) for market, own in groupby(claims, lambda claim: claim.market)}


def tally(claims: Sequence[Claim]) -> list[int]:
    """Return how many claims got each of the `VERDICTS`."""
    return [sum(claim.verdict == verdict for claim in claims) for verdict in VERDICTS]


def tried(claim: Claim) -> str:
    """Return a sentence on the other reading that was tried, or nothing."""
    return f"If {claim.reading}: {claim.ours_under_reading}." if claim.reading else ""


def needed_readings(claims: Sequence[Claim]) -> dict[str, list[str]]:
    """Return the readings under which claims hold, each with what it breaks."""
    return {claim.reading: claim.breaks for claim in claims if claim.verdict == HOLDS_UNDER_A_READING}


def _row(claim: Claim) -> str:
    agrees = "yes" if claim.agrees else f"**no.** {claim.cause}"
    verdict = claim.verdict if claim.agrees else f"**{claim.verdict}.** {tried(claim)}".strip()
    return f"| {claim.source} | {claim.paper} | {claim.ours} | {agrees} | {verdict} |"


def as_markdown(claims: Sequence[Claim]) -> str:
    """Return a heading and a table for each market, with a list of what its other readings break."""
    lines = []
    for market, own in by_market(claims).items():
        lines += [f"## {market}", "", "| source | the paper | ours | agrees | verdict |", "|---" * 5 + "|"]
        lines += [*map(_row, own), ""]
        if readings := needed_readings(own):
            lines += ["What the readings break:", ""]
            for reading, breaks in readings.items():
                lines.append(f"- If {reading}:{'' if breaks else ' no claim that held.'}")
                lines += [f"    - {broken}" for broken in breaks]
            lines.append("")
    return "\n".join(lines)
