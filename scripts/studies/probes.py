"""How much of an agent's exact Nash gap `deviation_gain` finds, for policies of each quality."""

from pathlib import Path

import numpy as np

from nash_agents import make_team
from nash_bench import deviation_gain, load_policy
from nash_bench.report.text_table import Table, figure
from nash_env import evaluate, vector_env
from nash_env.core.frozen import FrozenPolicy

GAMES = ("nights", "live-nights", "foretold-nights", "battery-nights")
#: The learners whose policies are probed after so many nights, by their names in the table.
LEARNERS, NIGHTS = {"Fair: shared PPO": "examples.vector_ppo:PPO", "Good: mpc": "mpc"}, 1280
_AGENTS = range(3)


def table(folder: Path) -> Table:
    """Probe `arrival`, and the policies of the `LEARNERS` that the result `folder` has kept."""
    rows = []
    for game in GAMES:
        policies: dict[str, FrozenPolicy] = {
            "Poor: arrival": make_team("arrival", vector_env(game))
        }
        for name, learner in LEARNERS.items():
            policies[name] = load_policy(folder, learner, game=game)
        rows += [[game, name, *_cells(game, policy)] for name, policy in policies.items()]
    header = ["Game", "Policy", "Gap, as a share of arrival's", "Found", "Standard error"]
    return Table(
        f"The share of the exact gap that is found, over {len(_AGENTS)} cars", header, rows
    )


def _cells(game: str, policy: FrozenPolicy) -> list[str]:
    """Return the policy's gap share, and the share of some cars' gaps that their deviators find."""
    record = evaluate(vector_env(game), policy, by_agent=True)
    exact = record["agent_gaps"][_AGENTS].sum()
    gains, errors = np.transpose([deviation_gain(game, policy, k, seed=k) for k in _AGENTS])
    found, error = gains.sum() / exact, np.linalg.norm(errors) / exact
    return [figure(record["gap_share"]), f"{found:.0%}", f"{error:.0%}"]
