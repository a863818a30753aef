"""The user's own policies in a benchmark."""

import hashlib
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass

import numpy as np

from wnv_baselines import list_baselines, make_policy
from wnv_env import BatchEnv, InputError, Scenario
from wnv_env.memory import copies_set_by
from wnv_env.tasks import load_market
from wnv_training.learner.plan import ALGORITHMS
from wnv_training.own_policies import OwnPolicy

_MAX_LABEL = 60
_TRIAL_EPISODES, _TRIAL_ROUNDS = 2, 4


@dataclass(frozen=True)
class Entrant:
    """A policy, and its name in the tables."""

    label: str
    policy: OwnPolicy

    def fingerprint(self, task: str, scenario: Scenario) -> str:
        """Play a few rounds, and return a hash of the module's source and of the actions.

        A misfit is thus refused before anything is trained. And a stored score is not taken for that of an
        edited policy, or of a model whose file has been replaced.
        """
        if self.label.lower() in ("reference", *ALGORITHMS, *list_baselines(scenario.market)):
            raise InputError(
                f"--policy: {self.label!r} names a baseline or an algorithm. Choose another label."
            )
        digest = hashlib.sha256(f"{self.policy.text} {self.policy.source_digest()}".encode())
        with copies_set_by(None):
            policy, batch = self.policy.load(), BatchEnv(load_market(scenario), _TRIAL_EPISODES)
        try:
            with redirect_stdout(sys.stderr), warnings.catch_warnings(action="ignore"):
                act = make_policy(policy, batch)
                batch.begin(0)
                for _ in range(min(scenario.rounds, _TRIAL_ROUNDS) * len(batch.market.stages)):
                    actions = act(None)
                    digest.update(b"".join(np.asarray(own).tobytes() for own in actions.values()))
                    batch.advance(actions)
        except InputError as error:
            raise InputError(f"--policy {self.label}, on {task}: {error}") from None
        return digest.hexdigest()[:16]


def read_entrants(options: Sequence[str]) -> list[Entrant]:
    """Return the policies that `--policy LABEL=MODULE:NAME` names, after importing them."""
    entrants: dict[str, Entrant] = {}
    for option in options:
        label, _, text = (part.strip() for part in option.rpartition("="))
        if not label:
            raise InputError(f"--policy {option}: write LABEL=MODULE:NAME, such as mine=agents:policy.")
        if len(label) > _MAX_LABEL or not label.isprintable():
            raise InputError(f"--policy: a label is one line of at most {_MAX_LABEL} characters.")
        if label in entrants:
            raise InputError(f"--policy: the label {label!r} is given twice. Give each policy its own.")
        entrants[label] = Entrant(label, OwnPolicy.parse(text))
        entrants[label].policy.load()
    return list(entrants.values())
