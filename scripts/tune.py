"""Search the rivals' settings on game seeds 1000 and up: `python scripts/tune.py [LEARNER]...`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from nash_agents.learners.baselines import RLLearner
from nash_agents.registry import LEARNERS, TUNED_FILE
from nash_bench.cli import run_script, values
from nash_bench.cli.tune import GameName, Jobs, Learners, Out, Trials, announce_winners
from nash_bench.tuning.scoring import DEFAULT_TRIALS
from nash_bench.tuning.session import Request, Session, default_rivals
from nash_env import make_game
from nash_env.core.making import view_of
from nash_env.errors import require_known
from nash_env.system.storage import write_atomically


def main(
    learners: Learners = None,
    game: GameName = "paper",
    out: Out = Path("results/tuning"),
    defaults: Annotated[
        bool, typer.Option("--defaults", help="Also make the winners the learners' defaults.")
    ] = False,
    trials: Trials = DEFAULT_TRIALS,
    jobs: Jobs = None,
) -> None:
    """Tune learners as `nash-env tune` does, at 1,000 rounds.

    The sweep file that is written lists only the tuned learners.
    """
    names = values.split_names(learners) or default_rivals(game)
    tuned_defaults = json.loads(TUNED_FILE.read_text())
    suffix = " on nights" if view_of(make_game(game)).has_state else ""
    if defaults:
        keys = (_defaults_key(name) + suffix for name in names)
        require_known("learner with tuned defaults", keys, tuned_defaults)

    session = Session(Request(names, game, out, trials=trials, jobs=jobs), include_ours=False)
    for name, winner in announce_winners(session, out):
        if defaults:
            tuned_defaults[_defaults_key(name) + suffix] = winner
            lines = ",\n".join(
                f"  {json.dumps(key)}: {json.dumps(options)}"
                for key, options in tuned_defaults.items()
            )
            write_atomically(TUNED_FILE, f"{{\n{lines}\n}}\n")


def _defaults_key(name: str) -> str:
    """Return the key under which tuned.json holds the defaults of the learner `name`.

    That is `name` itself, except that our batched version of a stable-baselines3 algorithm shares
    that algorithm's defaults, so "ippo" gives "ppo".
    """
    is_rl_baseline = name in LEARNERS and issubclass(LEARNERS[name].rule, RLLearner)
    return name.removeprefix("i") if is_rl_baseline else name


if __name__ == "__main__":
    run_script(main)
