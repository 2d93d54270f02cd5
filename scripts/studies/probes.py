"""The study of how much of the exact Nash gap `deviation_gain` finds, for poor to good policies."""

from pathlib import Path

import numpy as np

from nash_agents import make_team
from nash_bench import deviation_gain, load_policy
from nash_bench.report.text_table import Table, format_number
from nash_env import evaluate, vector_env
from nash_env.core.frozen import FrozenPolicy

GAMES = ("nights", "live-nights", "foretold-nights", "battery-nights")
#: The learners whose policies are tested, by their names in the table.
LEARNERS = {"Fair: shared PPO": "shared-ppo", "Good: mpc": "mpc"}
#: The nights for which those learners train.
NIGHTS = 1280
#: The cars that deviate, one at a time.
_DEVIATING_AGENTS = range(3)


def tabulate_found_gaps(folder: Path) -> Table:
    """Run `deviation_gain` on several policies, and return a table of how much gap it finds.

    In each of the `GAMES`, the policies are the rule `arrival`, and those of the `LEARNERS` that
    are kept in the result `folder`.
    """
    rows = []
    for game in GAMES:
        policies: dict[str, FrozenPolicy] = {
            "Poor: arrival": make_team("arrival", vector_env(game))
        }
        for name, learner in LEARNERS.items():
            policies[name] = load_policy(folder, learner, game=game)
        rows += [[game, name, *_measure_policy(game, policy)] for name, policy in policies.items()]
    header = ["Game", "Policy", "Gap, as a share of arrival's", "Found", "Standard error"]
    title = f"The share of the exact gap that is found, over {len(_DEVIATING_AGENTS)} cars"
    return Table(title, header, rows)


def _measure_policy(game: str, policy: FrozenPolicy) -> list[str]:
    """Score `policy` in `game` both exactly and by `deviation_gain`, and return three table cells.

    They are the policy's exact gap share, the percentage of the deviating cars' exact gaps that
    `deviation_gain` finds, and the standard error of that percentage.
    """
    record = evaluate(vector_env(game), policy, by_agent=True)
    exact_gap = record["agent_gaps"][_DEVIATING_AGENTS].sum()
    gains, errors = np.transpose(
        [deviation_gain(game, policy, agent, seed=agent) for agent in _DEVIATING_AGENTS]
    )
    found_share = gains.sum() / exact_gap
    standard_error = np.linalg.norm(errors) / exact_gap
    return [format_number(record["gap_share"]), f"{found_share:.0%}", f"{standard_error:.0%}"]
