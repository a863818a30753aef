"""A whole market as a PettingZoo Parallel or AEC environment."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import AECEnv, ParallelEnv

from wnv_env import limits, registry
from wnv_env.arrays import Array
from wnv_env.batch import BatchEnv, as_actions, whole_number
from wnv_env.errors import InputError, suggest
from wnv_env.market import Market
from wnv_env.rendering import RENDER_METADATA, Renderer
from wnv_env.roles import FEATURE_BOUND


class NamedAgents:
    """What the two PettingZoo views share: a batch of one, addressed by the agents' names."""

    def __init__(self, market: Market, render_mode: str | None, pad: bool) -> None:
        self.batch = batch = BatchEnv(market)
        self.metadata = RENDER_METADATA | {
            "name": registry.pettingzoo_id(market.name),
            "is_parallelizable": len(market.stages) == 1,  # else one cycle would hide a leader's move
        }
        self.render_mode = render_mode
        self.renderer = Renderer(batch, render_mode)
        self._seat = {
            name: (role, row) for role, names in batch.agents.items() for row, name in enumerate(names)
        }
        self.possible_agents = list(self._seat)
        self.agents: list[str] = []
        observation_spaces, action_spaces = batch.observation_spaces, batch.action_spaces
        size = sum(observation_spaces[role].shape[0] for role, _ in self._seat.values())
        self.state_space = Box(-FEATURE_BOUND, FEATURE_BOUND, (size,))
        if pad:
            observation_spaces, action_spaces = (
                dict.fromkeys(spaces, max(spaces.values(), key=lambda space: space.shape))
                for spaces in (observation_spaces, action_spaces)
            )
        self.observation_spaces = {agent: observation_spaces[role] for agent, (role, _) in self._seat.items()}
        self.action_spaces = {agent: action_spaces[role] for agent, (role, _) in self._seat.items()}
        self._pad = pad
        self._rows = {
            role: [(name, (0, row)) for row, name in enumerate(names)] for role, names in batch.agents.items()
        }
        self._shapes = {
            role: (1, len(names), *action_spaces[role].shape) for role, names in batch.agents.items()
        }
        self._is_acting = [
            {agent: role in stage for agent, (role, _) in self._seat.items()} for stage in market.stages
        ]
        self._zeros, self._falses = dict.fromkeys(self._seat, 0.0), dict.fromkeys(self._seat, False)

    @property
    def max_cycles(self) -> int:
        """The length of an episode in rounds: in a cycle, every agent moves once."""
        return self.batch.rounds

    @max_cycles.setter
    def max_cycles(self, rounds: int) -> None:
        self.batch.rounds = whole_number("max_cycles", rounds, 1, limits.MAX_ROUNDS)

    def observation_space(self, agent: str) -> Box:
        """Return an agent's observation space, which its role shares."""
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Box:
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

    def _begin(self, seed: int | None) -> None:
        self.batch.begin(seed)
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

    def _infos(self) -> dict[str, dict[str, Any]]:
        count, turns = self.batch.round, self._is_acting[self.batch.stage]
        return {agent: {"is_acting": is_acting, "round": count} for agent, is_acting in turns.items()}

    def _checked(self, agent: str, action: Any) -> Array:
        if action is None:
            raise InputError(f"The action of {agent} is missing, and it is that agent's turn.")
        return as_actions(action, self.action_spaces[agent].shape, agent)

    def _advance(self, actions: Mapping[str, Any]) -> dict[str, float]:
        """Play a stage, and return every agent's reward."""
        batch, by_role = self.batch, {}
        for role in batch.movers:
            names = batch.agents[role]
            try:
                stacked = np.array([list(map(actions.get, names))])
                valid = stacked.shape == self._shapes[role] and stacked.dtype.char in "fd"
            except ValueError:
                valid = False
            if not valid:  # the slow way names the agent at fault
                stacked = np.array([[self._checked(name, actions.get(name)) for name in names]])
            by_role[role] = stacked[:, :, : batch.action_spaces[role].shape[0]] if self._pad else stacked
        if not batch.commit(by_role):
            return self._zeros.copy()
        self.renderer.record()
        assert batch.cleared is not None
        rewards: list[float] = []
        for own in batch.market.roles.values():
            rewards += batch.cleared[own.reward_key].tolist()[0]
        return dict(zip(self._seat, rewards, strict=True))


class MarketParallelEnv(NamedAgents, ParallelEnv):  # type: ignore[misc,unused-ignore]
    """One step for each stage. Every agent is in every dict, and idle agents' actions are ignored."""

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], dict[str, Any]]:
        """Begin an episode, and return observations and infos."""
        self._begin(seed)
        return self._observations(self._shapes), self._infos()

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one stage. Rewards are zero until the round clears, and the time limit truncates."""
        self.batch.require_episode()
        if not isinstance(actions, (dict, Mapping)):
            raise InputError(f"Actions are a dict by agent, with the keys {', '.join(self._seat)}.")
        if not actions.keys() <= self._seat.keys():
            for agent in actions:
                self._known(agent)
        rewards = self._advance(actions)
        truncations = self._falses.copy()
        if self.batch.truncated:
            self.agents, truncations = [], dict.fromkeys(self._seat, True)
        return self._observations(self._shapes), rewards, self._falses.copy(), truncations, self._infos()


class MarketAECEnv(NamedAgents, AECEnv):  # type: ignore[misc,unused-ignore]
    """One step for each agent, in turn order. Agents of one stage do not see each other's moves."""

    def __init__(self, market: Market, render_mode: str | None, pad: bool) -> None:
        super().__init__(market, render_mode, pad)
        self.agent_selection = self.possible_agents[0]

    def reset(self, seed: int | None = None, options: Any = None) -> None:
        """Begin an episode."""
        self._begin(seed)
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos = self._infos()
        self._pending: dict[str, Array] = {}
        self.agent_selection = self.agents[0]

    def observe(self, agent: str) -> Array:
        """Return what an agent sees now."""
        role, _ = self._seat[self._known(agent)]
        self._require_reset()
        return self._observations([role])[agent]

    def step(self, action: Any) -> None:
        """Take the action of `agent_selection`, which is None once that agent is truncated."""
        if not self.agents:
            self.batch.require_episode()
        agent = self.agent_selection
        if self.truncations[agent]:
            self._was_dead_step(action)
            return
        action = self._checked(agent, action)
        (used,) = self.batch.action_spaces[self._seat[agent][0]].shape  # the rest is padding
        if np.isnan(action[:used]).any():
            raise InputError(f"The action of {agent} holds NaN: give numbers from -1 to 1.")
        self._pending[agent] = action.copy()
        self._cumulative_rewards[agent] = 0.0
        self.agent_selection = self.agents[(self.agents.index(agent) + 1) % len(self.agents)]
        if len(self._pending) < sum(len(self.batch.agents[role]) for role in self.batch.movers):
            self.rewards = dict.fromkeys(self.agents, 0.0)
        else:
            self.rewards, self._pending = self._advance(self._pending), {}
        self.truncations = dict.fromkeys(self.agents, self.batch.truncated)
        self.infos = self._infos()
        self._accumulate_rewards()
