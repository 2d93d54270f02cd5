"""Search the rivals' settings on game seeds 1000 and up: `python scripts/tune.py [LEARNER]...`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from nash_agents.learners.baselines import Reinforcer
from nash_agents.registry import LEARNERS, TUNED_FILE
from nash_bench.cli import run_script, values
from nash_bench.cli.tune import GameName, Jobs, Learners, Out, Trials, announce_winners
from nash_bench.tuning.scoring import TRIALS
from nash_bench.tuning.session import Request, Session, default_rivals
from nash_env import make_game
from nash_env.core.making import view_of
from nash_env.errors import require_known
from nash_env.system.storage import write_atomically


def script(
    learners: Learners = None,
    game: GameName = "paper",
    out: Out = Path("results/tuning"),
    defaults: Annotated[
        bool, typer.Option("--defaults", help="Also make the winners the learners' defaults.")
    ] = False,
    trials: Trials = TRIALS,
    jobs: Jobs = None,
) -> None:
    """As `nash-env tune` at 1,000 rounds, with a sweep file of the tuned learners alone."""
    names, tuned = (
        values.names(learners) or default_rivals(game),
        json.loads(TUNED_FILE.read_text()),
    )
    nights = " on nights" if view_of(make_game(game)).has_state else ""
    if defaults:
        require_known("learner with tuned defaults", (_entry(n) + nights for n in names), tuned)
    for name, winner in announce_winners(
        Session(Request(names, game, out, trials=trials, jobs=jobs), ours=False), out
    ):
        if defaults:
            tuned[_entry(name) + nights] = winner
            lines = ",\n".join(f"  {json.dumps(k)}: {json.dumps(row)}" for k, row in tuned.items())
            write_atomically(TUNED_FILE, f"{{\n{lines}\n}}\n")


def _entry(name: str) -> str:
    """A twin shares its defaults with the library's algorithm."""
    is_twin = name in LEARNERS and issubclass(LEARNERS[name].rule, Reinforcer)
    return name.removeprefix("i") if is_twin else name


if __name__ == "__main__":
    run_script(script)
