"""The benchmark of a parallel environment's `step`, alone and in a loop with a team of learners."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import nash_env
from nash_agents import Team, make_team
from speed.timing import Line, best_times

#: The number of agents in our environment, and the number of its steps that are timed together.
_AGENTS = 100
_STEPS = 2000


class _MinimalEnv:
    """A stand-in that does only what every parallel environment must, for the agents `names`."""

    def __init__(self, names: list[str]) -> None:
        """Store the agents' `names`, the keys of the dicts that `step` takes and returns."""
        self.names = names

    def step(self, actions: dict[str, Any]) -> Any:
        """Stack the `actions`, given by agent's name, and return five new dicts of dummy values.

        They are the observations, rewards, terminations, truncations and infos, by agent's name. An
        agent's reward is the first entry of its action, and no episode ends.
        """
        names = self.names
        joint = np.array([actions[name] for name in names])
        return (
            dict(zip(names, np.ones((len(names), 2), np.float32), strict=False)),
            dict(zip(names, joint[:, 0].tolist(), strict=True)),
            dict.fromkeys(names, False),
            dict.fromkeys(names, False),
            {name: {} for name in names},
        )


def _make_stepper(env: Any, actions: dict[str, Any], steps: int) -> Callable[[], None]:
    """Return a function that steps `env` `steps` times, always with the same `actions`."""

    def run() -> None:
        """Step the environment `steps` times with the fixed actions."""
        for _ in range(steps):
            env.step(actions)

    return run


def time_env_step() -> Iterator[Line]:
    """Time `parallel_env`'s step with 100 agents, and yield the benchmark's lines for it.

    It is compared with a stand-in that only stacks the actions, and with mpe2's `simple_spread`.
    """
    from mpe2 import simple_spread_v4

    peer_agents = 10
    peer_steps = 100
    our_env = nash_env.parallel_env(n_agents=_AGENTS, max_cycles=10**9)
    peer_env = simple_spread_v4.parallel_env(
        N=peer_agents, max_cycles=10**9, continuous_actions=True
    )
    our_env.reset(seed=0)
    peer_env.reset(seed=0)
    our_actions, peer_actions = (
        {agent: env.action_space(agent).sample() for agent in env.agents}
        for env in (our_env, peer_env)
    )
    our_seconds, minimal_seconds, peer_seconds = best_times(
        _make_stepper(our_env, our_actions, _STEPS),
        _make_stepper(_MinimalEnv(our_env.agents), our_actions, _STEPS),
        _make_stepper(peer_env, peer_actions, peer_steps),
        repeats=7,
    )

    agent_steps = _AGENTS * _STEPS
    peer_agent_steps = peer_agents * peer_steps
    work = "env.step, N = 100"
    speed = f"{agent_steps / 1e6 / our_seconds:.2f} M agent-steps/s"
    reference = f"only stacking: {agent_steps / 1e6 / minimal_seconds:.2f} M"
    yield Line(work, speed, reference, minimal_seconds / our_seconds, min_ratio=0.6)
    reference = f"mpe2 simple_spread, N = 10: {peer_agent_steps / peer_seconds:,.0f}"
    yield Line(work, speed, reference, agent_steps / peer_agent_steps * peer_seconds / our_seconds)


def time_team() -> Iterator[Line]:
    """Time a learning loop of 100 `adaptive` agents, and yield lines that set it beside `env.step`.

    There is a line for normalized actions, and one for physical actions.
    """
    for mode in ("normalized", "physical"):
        env = nash_env.parallel_env(n_agents=_AGENTS, max_cycles=10**9, actions=mode)
        team = make_team("adaptive", env)
        observations, _ = env.reset(seed=0)
        loop_seconds, step_seconds = best_times(
            partial(_play_team, env, team, observations),
            _make_stepper(env, team.act(observations), _STEPS),
            repeats=5,
        )
        yield Line(
            f"make_team's loop, N = 100, {mode}",
            f"{1e6 / _STEPS * loop_seconds:.0f} µs a round",
            f"env.step: {1e6 / _STEPS * step_seconds:.0f} µs",
            loop_seconds / step_seconds,
            max_ratio=3,
        )


def _play_team(env: Any, team: Team, observations: Any) -> None:
    """Let `team` act in `env` and learn for `_STEPS` rounds, starting from `observations`."""
    for _ in range(_STEPS):
        observations, rewards, *_ = env.step(team.act(observations))
        team.observe(rewards)
