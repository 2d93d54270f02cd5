"""The command that tunes learners for a game."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from nash_bench.cli import values
from nash_bench.report.terminal import print_text
from nash_bench.tuning.drawing import Options
from nash_bench.tuning.records import SWEEP_FILE
from nash_bench.tuning.scoring import DEFAULT_TRIALS
from nash_bench.tuning.session import Request, Session, default_rivals
from nash_env import InputError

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
#: The shell's usual exit status after Ctrl-C.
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
    trials: Trials = DEFAULT_TRIALS,
    jobs: Jobs = None,
) -> None:
    """Search the options of `learners` on `game`, print the winners, and store them in `out`.

    Each learner gets the same budget, on seeds from 1000. If interrupted, the same command goes on.

    Example: nash-env tune two-point residual --game fleet --out tuned
    """
    names = values.split_names(learners) or default_rivals(game, agents)
    request = Request(
        names, game, out, agents, values.parse_rounds(rounds) or 0, cost_noise, trials, jobs
    )
    list(announce_winners(Session(request), out))  # The searches run as the generator is consumed.
    print_text(
        "\nOnce your settings are final, play them on the seeds from 0, for figures to report:\n"
        f"nash-env compare --sweep {out / SWEEP_FILE}"
    )


def announce_winners(session: Session, out: Path) -> Iterator[tuple[str, Options]]:
    """Run the searches of `session`, print each result, and yield (learner, winning options).

    A learner for which no setting finishes is not yielded, and InputError is raised if that is
    true of all. After Ctrl-C, this says that the trials are kept in the folder `out`, and exits.
    """
    any_won = False
    try:
        for name, outcome in session.run():
            if isinstance(outcome, str):
                print_text(f"{name}: left out, as no setting finishes every seed. {outcome}")
            else:
                options = json.dumps(outcome.winner) if outcome.winner else "its defaults"
                print_text(f"{name}: the best score is {outcome.score:g}, with {options}")
                any_won = True
                yield name, outcome.winner
    except KeyboardInterrupt:
        print_text(
            f"Interrupted. The trials are kept in {out}, and the same command goes on.", stderr=True
        )
        raise typer.Exit(_INTERRUPTED) from None
    if not any_won:
        raise InputError("No learner could be tuned, for the reasons above.")
