"""A request that is too large is refused with InputError, however its size is given.

Each case runs in a forked process with little memory. Cases come from `GAMES` and `LEARNERS` too.
"""

import sys

import pytest

CASES = """
import dataclasses, inspect, itertools, os, resource, signal, warnings
import numpy as np, psutil, stable_baselines3
import nash_agents, nash_agents.batched, nash_bench, nash_env
from functools import partial
from nash_agents import LEARNERS, Policy, make_team
from nash_agents.sb3 import AgentsVecEnv
from nash_bench import compare
from nash_env import Box, parallel_env, vector_env

warnings.simplefilter("ignore")
HUGE = 10**11
VIEW = np.broadcast_to(1.0, HUGE)
pool, announced = nash_env.make_game("nights").pool, parallel_env("announced")
cases = {
    "Simplex": lambda: nash_env.Simplex(HUGE),
    "Box of a range": lambda: Box(0, range(HUGE)),
    "Box of a view": lambda: Box(0, VIEW),
    "Ball": lambda: nash_env.Ball(VIEW, 1),
    "ChargingSet": lambda: nash_env.ChargingSet(VIEW, 1),
    "ChargingGame": lambda: nash_env.ChargingGame(1, 1, [0, 1], 6, VIEW),
    "DynamicGame": lambda: nash_env.DynamicGame(print, print, print, HUGE, 2, Box(0, 1)),
    "with_prices": lambda: nash_env.with_prices(pool, range(HUGE)),
    "with_stays": lambda: parallel_env(nash_env.with_stays(pool, HUGE)),
    "costs": lambda: nash_env.paper_game(2).costs(np.broadcast_to(1.0, (HUGE, 2, 4))),
    "solve": lambda: nash_env.solve(
        nash_env.CustomGame(lambda x: [x[0] @ x[0]], [Box(0, np.ones(10**5))], lambda x: 2 * x)
    ),
    "copies": lambda: vector_env(num_envs=HUGE),
    "seats": lambda: nash_env.SeatVectorEnv(HUGE),
    "draws": lambda: vector_env(num_envs=HUGE, game_seed=range(HUGE)),
    "numbers": lambda: parallel_env(n_agents=10**5, observation="number"),
    "identify": lambda: AgentsVecEnv(parallel_env(n_agents=10**5), identify=True),
    "place": lambda: Policy(Box(0, 1), learner="orthogonal", index=0, n_agents=HUGE),
    "many runs": lambda: compare(seeds=10**6, cost_noise=range(10**4)),
}
for many in (range(1, HUGE), itertools.count(1)):
    for name in ("game", "learners", "seeds", "cost_noise", "agents", "measure_at", "measures"):
        cases[f"{name} as {many}"] = partial(compare, **{"learners": "flat", name: many})
for name, build in nash_env.GAMES.items():
    if "n_agents" in inspect.signature(build).parameters:
        cases[name] = partial(parallel_env, name, n_agents=HUGE)
        cases[f"compare on {name}"] = partial(compare, name, "flat", agents=HUGE)
for name, recipe in {recipe.rule: (name, recipe) for name, recipe in LEARNERS.items()}.values():
    if algorithm := getattr(recipe.rule, "algorithm", None):
        parameters = inspect.signature(getattr(stable_baselines3, algorithm)).parameters
        options = [{key: HUGE} for key in ("n_steps", "buffer_size") if key in parameters]
        options += [{"policy_kwargs": {"net_arch": [HUGE]}}, {"policy_kwargs": {"n_critics": HUGE}}]
    else:
        fields = dataclasses.fields(recipe.rule)
        options = [{field.name: HUGE} for field in fields if field.type is int]
        options += [{f.name: range(HUGE)} for f in fields if isinstance(f.default, tuple)]
    for own in options:
        env = parallel_env("live-nights") if recipe.rule.needs_nights else announced
        cases[f"may fit: {name} {own}"] = partial(make_team, name, env, **own)

for name, case in cases.items():
    if (child := os.fork()) == 0:
        limit = psutil.Process().memory_info().vms + 2 * 10**9
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        signal.alarm(100)
        try:
            case()
        except nash_env.InputError:
            os._exit(0)
        except BaseException:
            os._exit(1)
        os._exit(0 if name.startswith("may fit") else 1)
    if os.waitpid(child, 0)[1]:
        print(name, flush=True)
print(len(cases) > 80)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on memory is Linux's")
def test_every_oversized_request_is_refused(python):
    assert python("-c", CASES).splitlines() == ["True"]
