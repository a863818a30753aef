"""Turn measurements into verdicts: under the presets' reading of a paper, and then under others."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from wnv_baselines.reproduce.claims import HOLDS_UNDER_A_READING, Claim

UNEXPLAINED = "Not known: this claim is expected to hold."

Setup = TypeVar("Setup")  # what one paper leaves open, in a hashable record


class Finding(NamedTuple):
    """A measurement in words. The claim holds if it is `as_claimed` and `error` is within `tolerance`."""

    ours: str
    as_claimed: bool | np.bool_ = True
    error: float = 0.0
    tolerance: float = 0.0

    @property
    def holds(self) -> bool:
        return bool(self.as_claimed and self.error <= self.tolerance)


@dataclass(frozen=True)
class Reading(Generic[Setup]):
    """Another way to read a paper. `words` go on from "If"."""

    words: str
    setup: Setup


@dataclass(frozen=True)
class Statement(Generic[Setup]):
    """What a paper says and how to test it. `cause` and `reading` serve only if it fails in the presets."""

    source: str
    words: str
    test: Callable[[Setup], Finding]
    cause: str
    reading: Reading[Setup] | None


@dataclass(frozen=True)
class Paper(Generic[Setup]):
    """A paper's statements, and the set-up that our presets take it to mean."""

    market: str
    preset: Setup
    statements: list[Statement[Setup]] = field(default_factory=list)

    def claim(
        self, source: str, words: str, cause: str = UNEXPLAINED, reading: Reading[Setup] | None = None
    ) -> Callable[[Callable[[Setup], Finding]], Callable[[Setup], Finding]]:
        """Return a decorator that records its function as the test of a statement."""

        def record(test: Callable[[Setup], Finding]) -> Callable[[Setup], Finding]:
            self.statements.append(Statement(source, words, test, cause, reading))
            return test

        return record

    def judge(self) -> list[Claim]:
        """Test every statement. Under a reading that rescues one, test again all that held without it."""
        findings = [(statement, statement.test(self.preset)) for statement in self.statements]

        @cache
        def broken_by(reading: Reading[Setup]) -> list[str]:
            again = [(held, held.test(reading.setup)) for held, finding in findings if finding.holds]
            return [f'{held.source}, "{held.words}": {now.ours}.' for held, now in again if not now.holds]

        claims = []
        for statement, finding in findings:
            cause, reading = ("", None) if finding.holds else (statement.cause, statement.reading)
            claim = Claim(self.market, statement.source, statement.words, finding.ours, finding.holds, cause)
            if reading:
                other = statement.test(reading.setup)
                claim = replace(claim, reading=reading.words, ours_under_reading=other.ours)
                if other.holds:
                    claim = replace(claim, verdict=HOLDS_UNDER_A_READING, breaks=list(broken_by(reading)))
            claims.append(claim)
        return claims
