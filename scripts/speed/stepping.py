"""The speed of `env.step`, alone and with a team of learners."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import nash_env
from nash_agents import Team, make_team
from speed.timing import Line, fastest


class _OnlyStacks:
    """The least that any parallel environment does: stack the actions, and return fresh dicts."""

    def __init__(self, names: list[str]) -> None:
        self.names = names

    def step(self, actions: dict[str, Any]) -> Any:
        names = self.names
        joint = np.array([actions[name] for name in names])
        return (
            dict(zip(names, np.ones((len(names), 2), np.float32), strict=False)),
            dict(zip(names, joint[:, 0].tolist(), strict=True)),
            dict.fromkeys(names, False),
            dict.fromkeys(names, False),
            {name: {} for name in names},
        )


def _stepper(env: Any, actions: dict[str, Any], steps: int) -> Any:
    def run() -> None:
        for _ in range(steps):
            env.step(actions)

    return run


def environment() -> Iterator[Line]:
    from mpe2 import simple_spread_v4

    ours = nash_env.parallel_env(n_agents=100, max_cycles=10**9)
    peer = simple_spread_v4.parallel_env(N=10, max_cycles=10**9, continuous_actions=True)
    ours.reset(seed=0)
    peer.reset(seed=0)
    acts = [{a: env.action_space(a).sample() for a in env.agents} for env in (ours, peer)]
    own, floor, spread = fastest(
        _stepper(ours, acts[0], 2000),
        _stepper(_OnlyStacks(ours.agents), acts[0], 2000),
        _stepper(peer, acts[1], 100),
        repeats=7,
    )
    work, speed = "env.step, N = 100", f"{0.2 / own:.2f} M agent-steps/s"
    yield Line(work, speed, f"only stacking: {0.2 / floor:.2f} M", floor / own, least=0.6)
    yield Line(work, speed, f"mpe2 simple_spread, N = 10: {1000 / spread:,.0f}", 200 * spread / own)


def team() -> Iterator[Line]:
    for mode in ("normalized", "physical"):
        env = nash_env.parallel_env(n_agents=100, max_cycles=10**9, actions=mode)
        players, (seen, _) = make_team("adaptive", env), env.reset(seed=0)
        loop, alone = fastest(
            partial(_loop, env, players, seen), _stepper(env, players.act(seen), 2000), repeats=5
        )
        work = f"make_team's loop, N = 100, {mode}"
        beside = f"env.step: {500 * alone:.0f} µs"
        yield Line(work, f"{500 * loop:.0f} µs a round", beside, loop / alone, most=3)


def _loop(env: Any, players: Team, seen: Any) -> None:
    for _ in range(2000):
        seen, rewards, *_ = env.step(players.act(seen))
        players.observe(rewards)
