"""The user's own policies in a benchmark."""

import hashlib
import os
import sys
import uuid
import warnings
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wnv_baselines import list_baselines, make_policy
from wnv_baselines.policies import Policy, assign
from wnv_baselines.runs import read_run
from wnv_env import BatchEnv, InputError, Market, Scenario
from wnv_env.scenario.memory import copies_set_by
from wnv_env.tasks import load_market
from wnv_training.learner.plan import ALGORITHMS
from wnv_training.own_policies import OwnPolicy

_MAX_LABEL = 60
_TRIAL_EPISODES, _TRIAL_ROUNDS = 2, 4


@dataclass(frozen=True)
class Given:
    """A policy that is at hand, with the methods of `OwnPolicy`.

    Attributes:
        digest: Tells it from any other. Nothing tells that an object is unchanged, so it has a random one.
    """

    text: str
    policy: Policy
    digest: str

    def load(self) -> Policy:
        """Return the policy."""
        return self.policy

    def source_digest(self) -> str:
        """Return the `digest`."""
        return self.digest

    def forget(self) -> None:
        """Do nothing, as there is no module to import anew."""


@dataclass(frozen=True)
class Entrant:
    """A policy, and its name in the tables.

    Attributes:
        number: Which of its label's seeds it is, from 0.
        is_portable: Whether another process can be sent it.
    """

    label: str
    number: int
    policy: OwnPolicy | Given
    is_portable: bool = True

    def tried(self, task: str, scenario: Scenario, role: str | None) -> tuple["Entrant", str]:
        """Play a few rounds. Return the entrant as a job carries it, and a hash of its source and actions.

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
        entrant = self
        try:
            with redirect_stdout(sys.stderr), warnings.catch_warnings(action="ignore"):
                policy = in_role(batch.market, policy, role)
                if isinstance(self.policy, Given) and self.is_portable:  # a distant worker has no such folder
                    policy = assign(batch.market, policy)
                    entrant = replace(self, policy=replace(self.policy, policy=policy))
                act = make_policy(policy, batch)
                batch.begin(0)
                for _ in range(min(scenario.rounds, _TRIAL_ROUNDS) * len(batch.market.stages)):
                    actions = act(None)
                    digest.update(b"".join(np.asarray(own).tobytes() for own in actions.values()))
                    batch.advance(actions)
        except InputError as error:
            raise InputError(f"--policy {self.label}, on {task}: {error}") from None
        return entrant, digest.hexdigest()[:16]


def in_role(market: Market, policy: Policy, role: str | None) -> Policy:
    """Return a policy's part in one role, or without a role all of it."""
    if role is None or not isinstance(policy, Mapping):
        return policy if role is None else {role: policy}
    assign(market, policy)  # refuses unknown names
    if own := {name: policy[name] for name in (role, *market.roles[role].agents) if name in policy}:
        return own
    raise InputError(f"It has no policy for the role {role}.")


def _is_folder(policy: Policy) -> bool:
    return isinstance(policy, str | os.PathLike) and os.path.isdir(policy)


def _entrant(label: str, number: int, policy: Policy) -> Entrant:
    if isinstance(policy, OwnPolicy):
        return Entrant(label, number, policy)
    if not _is_folder(policy):
        return Entrant(label, number, Given(type(policy).__name__, policy, uuid.uuid4().hex), False)
    read_run(policy)
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(policy).glob("*.npz"))))
    return Entrant(label, number, Given(os.fspath(policy), Path(policy), digest.hexdigest()))


def entrants_of(policies: Mapping[str, Policy]) -> list[Entrant]:
    """Return the entrants of policies by label. A list holds the seeds of one label."""
    entrants = []
    for label, given in policies.items():
        if (
            not isinstance(label, str)
            or not 0 < len(label.strip()) <= len(label) <= _MAX_LABEL
            or not label.isprintable()
        ):
            raise InputError(f"--policy: a label is one line of at most {_MAX_LABEL} characters.")
        seeds = list(given) if isinstance(given, list | tuple) else [given]
        if not seeds:
            raise InputError(f"The label {label!r} has no policy. Give it one, or leave it out.")
        sources = {
            os.path.realpath(own) if _is_folder(own) else own if isinstance(own, OwnPolicy) else id(own)
            for own in seeds
        }
        if len(sources) < len(seeds):
            raise InputError(
                f"--policy: {label!r} has the same policy twice, which would narrow its intervals falsely. "
                "Repeat a label only for other seeds."
            )
        entrants += [_entrant(label, number, own) for number, own in enumerate(seeds)]
    return entrants


def _read_policy(option: str) -> tuple[str, Policy]:
    """Return the label and the policy of one `--policy`. Both a label and a folder may hold a `=`."""
    for place in (place for place, sign in enumerate(option) if sign == "="):
        label, text = option[:place].strip(), option[place + 1 :].strip()
        if label and _is_folder(text):
            return label, text
    label, _, text = (part.strip() for part in option.rpartition("="))
    if not label:
        raise InputError(
            f"--policy {option}: write LABEL=MODULE:NAME or LABEL=RUN_FOLDER, such as mine=agents:policy."
        )
    if ":" not in text:
        raise InputError(f"--policy {option}: there is no run folder {text!r}, and it is not MODULE:NAME.")
    (policy := OwnPolicy.parse(text)).load()
    return label, policy


def read_entrants(options: Sequence[str]) -> list[Entrant]:
    """Return the policies that the `--policy` options name, after importing them."""
    policies: dict[str, list[Policy]] = {}
    for label, policy in map(_read_policy, options):
        policies.setdefault(label, []).append(policy)
    return entrants_of(policies)
