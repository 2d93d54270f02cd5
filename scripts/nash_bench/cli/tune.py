"""The command that tunes learners for a game, and the script that can make them the defaults."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from nash_agents.learners.baselines import Reinforcer
from nash_agents.registry import LEARNERS, TUNED_FILE
from nash_bench.cli import values
from nash_bench.report.terminal import say
from nash_bench.tuning.drawing import Options
from nash_bench.tuning.records import SWEEP_FILE
from nash_bench.tuning.scoring import TRIALS
from nash_bench.tuning.session import Request, Session, default_rivals
from nash_env import InputError, make_game
from nash_env.core.making import view_of
from nash_env.errors import require_known
from nash_env.system.storage import write_atomically

Learners = Annotated[
    list[str] | None,
    typer.Argument(help="Names or module:Class. Default: the quick rivals.", metavar="LEARNER..."),
]
GameName = Annotated[str, typer.Option(help="A name, a game file or module:function.")]
Out = Annotated[
    Path, typer.Option(help=f"The folder for {SWEEP_FILE} and the trials.", metavar="DIR")
]
Trials = Annotated[int, typer.Option(help="Candidates for each learner.", min=1, metavar="K")]
Jobs = Annotated[
    int | None, typer.Option(help="Worker processes. Default: up to 4.", min=1, metavar="J")
]
_INTERRUPTED = 130


def tune(
    learners: Learners = None,
    game: GameName = "paper",
    out: Out = Path("results/tuning"),
    agents: Annotated[
        int | None, typer.Option(help="The number of agents.", min=1, metavar="N")
    ] = None,
    rounds: Annotated[str, typer.Option(help="Rounds in each run.", metavar="T")] = "1000",
    cost_noise: Annotated[
        float, typer.Option(help="The deviation of noise on each cost.", metavar="SD")
    ] = 0.0,
    trials: Trials = TRIALS,
    jobs: Jobs = None,
) -> None:
    """Each gets the same budget, on seeds from 1000. If interrupted, the same command goes on.

    Example: nash-env tune two-point residual --game fleet --out tuned
    """
    names, length = (
        values.names(learners) or default_rivals(game, agents),
        values.rounds(rounds) or 0,
    )
    list(
        _winners(Session(Request(names, game, out, agents, length, cost_noise, trials, jobs)), out)
    )
    say(f"\nNext: nash-env compare --sweep {out / SWEEP_FILE}")


def _winners(session: Session, out: Path) -> Iterator[tuple[str, Options]]:
    any_won = False
    try:
        for name, found in session.run():
            if isinstance(found, str):
                say(f"{name}: left out, as no setting finishes every seed. {found}")
            else:
                say(f"{name}: {found.score:g} with {json.dumps(found.winner)}")
                any_won = True
                yield name, found.winner
    except KeyboardInterrupt:
        say(
            f"Interrupted. The trials are kept in {out}, and the same command goes on.", stderr=True
        )
        raise typer.Exit(_INTERRUPTED) from None
    if not any_won:
        raise InputError("No learner could be tuned, for the reasons above.")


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
    for name, winner in _winners(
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
