"""A fixed playthrough of a suite's task, whose figures change whenever the task's game does."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

import nash_bench
import nash_env
from nash_bench.suites.definitions import SUITES

#: The first seed plays a whole budget, so that a late change of prices shows, but at most a year
#: of nights. The other seeds play two rounds, which show their draws.
MOST_NIGHTS = 365


def waves(shape, phase):
    """Return numbers in [-1, 1] that differ in every place, without a random generator."""
    return np.sin(phase + 1.7 * np.arange(np.prod(shape))).reshape(shape)


def play(task, seed, rounds):
    """Return weighted sums of all observations and rewards, and a fixed policy's figures."""
    game = nash_env.make_game(task.game, task.agents, seed)
    is_nights = isinstance(game.plain, nash_env.Nights)
    limit = {} if is_nights else {"max_cycles": rounds}
    env = nash_env.vector_env(game, cost_noise=task.cost_noise, **limit)
    observations, _ = env.reset(seed=seed)
    observation_weights = 2 + waves(observations.shape, 0)
    reward_weights = 2 + waves((1, game.n_agents), 0)

    observed = paid = 0.0
    for step in range(rounds * (game.dimension if is_nights else 1)):
        observed += np.sum(observation_weights * observations) * (1 + step % 7)
        observations, rewards, *_ = env.step(waves(env.action_space.shape, step))
        paid += np.sum(reward_weights * rewards) * (1 + step % 7)
    return [float(observed), float(paid)]


def score_of_a_fixed_strategy(task):
    """Return the equilibrium's total cost on the first day of seed 0, and the centre's Nash gap."""
    game = nash_env.make_game(task.game, task.agents, 0)
    first_day = game.at(game.tariff.prices[0]) if game.tariff.by_day else game
    cost = first_day.costs(nash_env.solve(first_day).actions).sum()
    return [float(cost), float(nash_env.nash_gap(first_day, first_day.sets.centre).sum())]


def playthrough(suite, task):
    """Return the figures of every seed of `task` in `suite`, as one list."""
    rounds = min(task.rounds, MOST_NIGHTS) if "nights" in task.game else task.rounds
    figures = score_of_a_fixed_strategy(task) + play(task, 0, rounds)
    for seed in suite.seeds[1:]:
        figures += play(task, seed, 2)
    return figures


if __name__ == "__main__":  # Freeze each new suite. One that is frozen already is left as it is.
    file = Path(__file__).parents[1] / "samples/suites.json"
    frozen = json.loads(file.read_text()) if file.exists() else {}
    for name, suite in SUITES.items():
        if name not in frozen:
            frozen[name] = {
                "n_seeds": suite.n_seeds,
                "tasks": asdict(suite)["tasks"],
                "playthroughs": {task.name: playthrough(suite, task) for task in suite.tasks},
                "scores": nash_bench.leaderboard(name).set_index("learner")["score"].to_dict(),
            }
    file.write_text(json.dumps(frozen, indent=1) + "\n")
