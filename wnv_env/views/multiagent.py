"""A whole market as a PettingZoo Parallel or AEC environment."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from pettingzoo import AECEnv, ParallelEnv

from wnv_env.engine.batch import BatchEnv
from wnv_env.game.market import Market
from wnv_env.game.roles import FEATURE_BOUND
from wnv_env.guards.arguments import flag
from wnv_env.guards.errors import InputError, suggest
from wnv_env.numerics.arrays import Array, State
from wnv_env.rendering import RENDER_METADATA
from wnv_env.tasks import registry
from wnv_env.views.actions import Bins, action_forms
from wnv_env.views.base import View


class NamedAgents(View):
    """What the two PettingZoo views share: a batch of one, addressed by the agents' names."""

    _seed: int | None
    _np_random: np.random.Generator | None

    def __init__(
        self,
        market: Market,
        render_mode: str | None,
        pad: bool,
        metrics: bool = False,
        reward: str = "payoff",
        bins: Bins = None,
    ) -> None:
        pad = flag("pad", pad)
        self._open(batch := BatchEnv(market), render_mode)
        self.metadata = RENDER_METADATA | {
            "name": registry.pettingzoo_id(market.name),
            "is_parallelizable": len(market.stages) == 1,  # else one cycle would hide a leader's move
        }
        self._seat = {
            name: (role, row) for role, names in batch.agents.items() for row, name in enumerate(names)
        }
        self.possible_agents = list(self._seat)
        self.agents: list[str] = []
        observation_spaces, self.forms = (
            batch.observation_spaces,
            action_forms(batch, list(batch.agents), bins, pad),
        )
        size = sum(observation_spaces[role].shape[0] for role, _ in self._seat.values())
        self.state_space = Box(-FEATURE_BOUND, FEATURE_BOUND, (size,))
        if pad:
            widest = max(observation_spaces.values(), key=lambda space: space.shape)
            observation_spaces = dict.fromkeys(observation_spaces, widest)
        self.observation_spaces = {agent: observation_spaces[role] for agent, (role, _) in self._seat.items()}
        self.action_spaces = {agent: self.forms[role].space for agent, (role, _) in self._seat.items()}
        self._pad, self._seed, self._np_random = pad, None, None
        self._rows = {
            role: [(name, (0, row)) for row, name in enumerate(names)] for role, names in batch.agents.items()
        }
        self._is_acting = [
            {agent: role in stage for agent, (role, _) in self._seat.items()} for stage in market.stages
        ]
        self._zeros, self._falses = dict.fromkeys(self._seat, 0.0), dict.fromkeys(self._seat, False)
        self._measure(metrics, reward, {role: range(len(names)) for role, names in batch.agents.items()}, {})

    @property
    def np_random(self) -> np.random.Generator:
        """A generator for wrappers, such as SuperSuit's frame skip. Drawing from it changes no episode."""
        if self._np_random is None:
            self._np_random = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(3,)))
        return self._np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._np_random = rng

    def observation_space(self, agent: str) -> Box:
        """Return an agent's observation space, which its role shares."""
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Box | Discrete:
        """Return an agent's action space, which its role shares."""
        return self.action_spaces[self._known(agent)]

    def state(self) -> Array:
        """Return every agent's observation, end to end and without padding, for a central critic."""
        self._require_reset()
        return np.concatenate([views.ravel() for views in self.batch.observations().values()])

    def render(self) -> Any:
        """Return the latest round as text or as an RGB array, or show it, according to `render_mode`."""
        return self.renderer.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.renderer.close()

    def _known(self, agent: str) -> str:
        if agent not in self._seat:
            raise InputError(f"There is no agent {agent!r}. {suggest(str(agent), self._seat)}")
        return agent

    def _require_reset(self) -> None:
        if not self.batch.state:
            self.batch.require_episode()

    def _begin(self, seed: int | None, options: Any) -> None:
        if options:
            self._check_options(options)
        self.batch.begin(seed)
        if seed is not None:
            self._seed, self._np_random = int(seed), None
        self.agents = list(self.possible_agents)
        self.renderer.record()

    def _observations(self, roles: Iterable[str]) -> dict[str, Array]:
        batch, observations = self.batch, {}
        observe, state, movers = batch.market.observe, batch.state, batch.movers
        for role in roles:
            views = observe(state, role, role in movers)
            if self._pad:
                missing = self.observation_spaces[batch.agents[role][0]].shape[0] - views.shape[2]
                views = np.pad(views, ((0, 0), (0, 0), (0, missing)))
            for name, index in self._rows[role]:
                observations[name] = views[index]
        return observations

    def _infos(self, has_cleared: bool) -> dict[str, dict[str, Any]]:
        count, turns = self.batch.round, self._is_acting[self.batch.stage]
        infos = {agent: {"is_acting": is_acting, "round": count} for agent, is_acting in turns.items()}
        if self._has_metrics:
            for agent, (role, index) in self._seat.items():
                infos[agent] = self.batch.meter.info(role, 0, index, has_cleared) | infos[agent]
        return infos

    def _checked(self, agent: str, action: Any) -> Array:
        if action is None:
            raise InputError(f"The action of {agent} is missing, and it is that agent's turn.")
        return self.forms[self._seat[agent][0]].read(action, (), agent)

    def _advance(self, by_role: dict[str, Array]) -> dict[str, float]:
        """Play a stage, and return every agent's reward."""
        batch = self.batch
        if not batch.commit(by_role):
            return self._zeros.copy()
        self.renderer.record()
        assert batch.cleared is not None
        rewards: list[float] = []
        for role in batch.market.roles.values():
            own = batch.cleared[role.reward_key] if batch.meter is None else batch.reward(role.name)
            rewards += own.tolist()[0]
        return dict(zip(self._seat, rewards, strict=True))


class MarketParallelEnv(NamedAgents, ParallelEnv):  # type: ignore[misc,unused-ignore]
    """One step for each stage. Every agent is in every dict, and idle agents' actions are ignored."""

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], dict[str, Any]]:
        """Begin an episode, and return observations and infos."""
        self._begin(seed, options)
        return self._observations(self._rows), self._infos(False)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one stage. Rewards are zero until the round clears, and the time limit truncates."""
        self.batch.require_episode()
        if not isinstance(actions, (dict, Mapping)):
            raise InputError(f"Actions are a dict by agent, with the keys {', '.join(self._seat)}.")
        if not actions.keys() <= self._seat.keys():
            for agent in actions:
                self._known(agent)
        by_role = {}
        for role in self.batch.movers:
            names = self.batch.agents[role]
            try:
                stacked = np.array([list(map(actions.get, names))])
                by_role[role] = self.forms[role].read(stacked, (1, len(names)), role)
            except ValueError:  # the slow way names the agent at fault
                by_role[role] = np.array([[self._checked(name, actions.get(name)) for name in names]])
        rewards = self._advance(by_role)
        terminations, truncations = self._falses.copy(), self._falses.copy()
        if self.batch.truncated:
            self.agents, truncations = [], dict.fromkeys(self._seat, True)
            terminations = dict.fromkeys(self._seat, self.batch.terminated)
        infos = self._infos(self.batch.stage == 0)
        return self._observations(self._rows), rewards, terminations, truncations, infos


class MarketAECEnv(NamedAgents, AECEnv):  # type: ignore[misc,unused-ignore]
    """One step for each agent, in turn order. Agents of one stage do not see each other's moves."""

    def __init__(self, market: Market, *options: Any, **named: Any) -> None:
        super().__init__(market, *options, **named)
        agents = self.possible_agents
        self.agent_selection = agents[0]
        self._next = dict(zip(agents, agents[1:] + agents[:1], strict=True))
        self._stage_sizes = [sum(turns.values()) for turns in self._is_acting]
        self._seen: tuple[State, dict[str, Array]] = {}, {}

    def reset(self, seed: int | None = None, options: Any = None) -> None:
        """Begin an episode."""
        self._begin(seed, options)
        self.rewards, self._cumulative_rewards = self._zeros.copy(), self._zeros.copy()
        self.terminations, self.truncations = self._falses.copy(), self._falses.copy()
        self.infos = self._infos(False)
        self._pending: dict[str, Array] = {}
        self.agent_selection = self.agents[0]

    def observe(self, agent: str) -> Array:
        """Return what an agent sees now."""
        role, _ = self._seat[self._known(agent)]
        self._require_reset()
        if self._seen[0] is not self.batch.state:
            self._seen = self.batch.state, {}
        if agent not in self._seen[1]:
            self._seen[1].update(self._observations([role]))
        return self._seen[1][agent].copy()

    def step(self, action: Any) -> None:
        """Take the action of `agent_selection`, which is None once that agent is truncated.

        Only the step that ends a stage touches all agents, so a round costs no more than it has agents.
        """
        batch, agent = self.batch, self.agent_selection
        if not self.agents:
            batch.require_episode()
        if self.truncations[agent]:
            self._retire(agent, action)
            return
        action = self._checked(agent, action)
        if np.isnan(action).any():
            raise InputError(f"The action of {agent} holds NaN: give numbers from -1 to 1.")
        pending = self._pending
        pending[agent] = action.copy()
        if len(pending) < self._stage_sizes[batch.stage]:
            if len(pending) == 1:
                self.rewards = self._zeros.copy()
            self._cumulative_rewards[agent] = 0.0
            self.infos[agent] = dict(self.infos[agent])
        else:
            by_role = {
                role: np.array([[pending[name] for name in batch.agents[role]]]) for role in batch.movers
            }
            self.rewards, self._pending = self._advance(by_role), {}
            if batch.truncated:
                self.terminations = dict.fromkeys(self.agents, batch.terminated)
                self.truncations = dict.fromkeys(self.agents, True)
            self.infos = self._infos(batch.round > 0)  # an agent reads its round's figures at its next turn
            self._cumulative_rewards[agent] = 0.0
            self._accumulate_rewards()
        self.agent_selection = self._next[agent]

    def _retire(self, agent: str, action: Any) -> None:
        if action is not None:
            raise InputError(f"The episode is over for {agent}, so the only valid action is None.")
        if len(self.agents) == len(self.possible_agents):
            self.rewards = self._zeros.copy()
        self.agents.remove(agent)
        for table in (
            self.rewards,
            self._cumulative_rewards,
            self.terminations,
            self.truncations,
            self.infos,
        ):
            del table[agent]
        self.agent_selection = self._next[agent]
