"""Policies of every learner that train within a few rounds, and a loop that plays them."""

import nash_env
from nash_agents import LEARNERS
from nash_agents.learners.baselines import is_rl

CHARGERS = ["arrival", "cheapest", "soft-cheapest"]
PLAIN = [
    name
    for name, each in LEARNERS.items()
    if not (is_rl(each.rule) or each.rule.needs_nights or name in CHARGERS)
]
SMALL = {
    "learning_starts": 2,
    "batch_size": 2,
    "buffer_size": 10,
    "policy_kwargs": {"net_arch": [16]},
}
QUICK = {
    "ppo": {"n_steps": 2, "batch_size": 2, "n_epochs": 1},
    "a2c": {"n_steps": 2},
    "sac": SMALL,
    "td3": SMALL,
}
QUICK |= {f"i{name}": options for name, options in QUICK.items()}


def play(env, policies, rounds, twist=lambda agent, reward: reward):
    played, seen = [], env.reset()[0] if not env.world.view.constant else {}
    for _ in range(rounds):
        played.append({agent: policy.act(seen.get(agent)) for agent, policy in policies.items()})
        seen, rewards, *_ = env.step(played[-1])
        for agent, reward in rewards.items():
            policies[agent].observe(twist(agent, reward))
    return played


def started(game, **options):
    env = nash_env.parallel_env(game, max_cycles=10**6, **options)
    env.reset(seed=0)
    return env
