"""The commands that run and show comparisons: `compare` and `report`."""

import inspect
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from nash_bench import comparing
from nash_bench.cli import values
from nash_bench.engine.dispatch import run_sweep
from nash_bench.engine.local import WorkerError
from nash_bench.report.sentences import describe_unsaved_policies
from nash_bench.report.terminal import print_text, show_table
from nash_bench.results.folder import REPORT, RESULTS, choose_folder, claim_folder
from nash_bench.results.joining import Results
from nash_bench.results.runs import FEW_SEEDS
from nash_bench.sweeps.sweep import learners_able_to_play, make_sweep, option_names
from nash_bench.sweeps.toml_file import load_sweep
from nash_env import InputError
from nash_env.system.packages import RL, how_to_install, missing_packages

#: The shell's usual exit status after Ctrl-C.
_INTERRUPTED = 130


def option(help_text: str, metavar: str, **settings: Any) -> Any:
    """Return a Typer option with this `help_text`, whose default the help does not show.

    `metavar` is the name of its value in the help, and `settings` go on to `typer.Option`.
    """
    return typer.Option(help=help_text, metavar=metavar, show_default=False, **settings)


Jobs = Annotated[int | None, option("Worker processes. Default: all cores.", "J", min=1)]
Scheduler = Annotated[str | None, option("Run on this Dask scheduler.", "ADDRESS")]
KeepPolicies = Annotated[
    bool, typer.Option("--keep-policies", help="Store what each run learned, for Python.")
]


@contextmanager
def advising_to_resume(path: Path) -> Iterator[None]:
    """Tell the user how to resume from the folder `path`, if the `with` block is cut short.

    Ctrl-C prints the advice and exits. A failure of the machine is raised as a WorkerError.
    """
    advice = f"Finished runs are kept in {path}, and the same command finishes the rest."
    try:
        yield
    except KeyboardInterrupt:
        print_text(f"Interrupted. {advice}", stderr=True)
        raise typer.Exit(_INTERRUPTED) from None
    except (OSError, WorkerError, MemoryError) as error:
        problem = str(error).rstrip(".") or "Out of memory"
        raise WorkerError(f"{problem}. {advice}") from error


def compare(
    game: Annotated[
        list[str] | None,
        option(
            "A name, a game file or module:function; several with commas. Default: paper.", "GAME"
        ),
    ] = None,
    agents: Annotated[
        list[str] | None, option("The number of agents, or 10,100,1000.", "N")
    ] = None,
    learners: Annotated[
        list[str] | None,
        option(
            "Names, module:Class, or a+b for a head-to-head. Default: a few of each kind.",
            "A,B,C",
        ),
    ] = None,
    rounds: Annotated[
        str | None, option("Rounds in each run, as in 500 or 1e4. Default: 1000.", "T")
    ] = None,
    seeds: Annotated[
        str | None,
        option(
            "How many seeds, from 0; or which: 3,7 or 100-119. Default: 10, or 5 with --sweep.", "S"
        ),
    ] = None,
    cost_noise: Annotated[
        list[str] | None,
        option("The deviation of noise on each cost, or 0,0.1. Default: 0.", "SD"),
    ] = None,
    sweep: Annotated[
        Path | None, option("A TOML file with these settings and learners' options.", "FILE")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, option("The result folder. Default: new, in results/.", "DIR")
    ] = None,
    measure_at: Annotated[
        list[str] | None, option("The rounds to measure. Default: 1,2,5,10,...", "T,T")
    ] = None,
    measures: Annotated[
        list[str] | None, option("The columns of results.csv to fill. Default: all.", "A,B")
    ] = None,
    keep_actions: Annotated[
        bool, typer.Option("--keep-actions", help="Store strategies and actions, for Python.")
    ] = False,
    keep_policies: KeepPolicies = False,
) -> None:
    """Play the sweep that the flags describe, store its runs and report in `out`, print rankings.

    After any interruption, the same command finishes what is missing. With more learners or
    seeds and the same --out, it plays only those.

    Example: nash-env compare --learners adaptive,cala --agents 10,100 --seeds 20
    """
    flags = {
        "game": values.split_names(game),
        "agents": values.parse_list(
            agents, values.whole_number, "--agents", "whole numbers, such as 10,100"
        ),
        "learners": values.split_names(learners),
        "cost_noise": values.parse_list(
            cost_noise, float, "--cost-noise", "numbers, such as 0,0.1"
        ),
        "rounds": values.parse_rounds(rounds),
        "seeds": values.parse_seeds(seeds),
        "measure_at": values.parse_list(
            measure_at, values.whole_number, "--measure-at", "rounds, such as 10,50"
        ),
        "measures": values.split_names(measures),
        "keep_actions": keep_actions or None,
        "keep_policies": keep_policies or None,
    }
    planned = make_sweep(**_sweep_settings(flags, sweep, has_learners_flag=bool(learners)))

    path = out or choose_folder(Path("results"), planned.settings)
    with claim_folder(path, planned.settings, _command_line(), planned.cases_for) as folder:
        if folder.n_stored_runs:
            print_text(
                f"{path} already holds {folder.n_stored_runs} of {folder.n_expected_runs} runs.",
                stderr=True,
            )
        with advising_to_resume(path):
            runs = run_sweep(planned, folder, jobs, scheduler, progress=True)
            _write_and_show_report(Results.read(path), path)

        if unsaved := describe_unsaved_policies(planned.settings, runs):
            print_text(unsaved, stderr=True)
        if all(run.failure for run in runs):
            raise InputError("Every run failed, for the reasons above.")


def _sweep_settings(
    flags: dict[str, Any], sweep_file: Path | None, has_learners_flag: bool
) -> dict[str, Any]:
    """Return the keywords of `make_sweep`: the defaults, then any `sweep_file`, then the `flags`.

    Later ones override earlier ones, and a flag that is None was not given. The defaults are those
    of `nash_bench.compare`, but with 10 seeds if there is no file. If --learners was given
    (`has_learners_flag`), the file's options for other learners are dropped. If no learners are
    named anywhere, the defaults that can play the games are used, and a note is printed if the RL
    packages are missing.
    """
    parameters = inspect.signature(comparing.compare).parameters
    settings = {name: parameters[name].default for name in [*flags, "options"]}
    settings |= load_sweep(sweep_file) if sweep_file else {"seeds": FEW_SEEDS}
    settings |= {name: value for name, value in flags.items() if value is not None}

    if has_learners_flag and isinstance(settings["options"], dict):
        chosen = option_names(settings["learners"])
        settings["options"] = {
            name: options for name, options in settings["options"].items() if name in chosen
        }
    if settings["learners"] is None:
        settings["learners"] = learners_able_to_play(
            comparing.default_learners(), settings["game"], settings["agents"]
        )
        if missing := missing_packages(*RL):
            print_text(f"Running without PPO and A2C. {how_to_install('An RL baseline', *missing)}")
    return settings


def report(
    folders: Annotated[
        list[Path], typer.Argument(help="Folders that compare or report wrote.", metavar="DIR...")
    ],
    out: Annotated[
        Path | None, option("A folder in which to join them. Default: the one given.", "DIR")
    ] = None,
) -> None:
    """Write a report of the runs in `folders` to `out`, or to the one folder, and print rankings.

    Several folders are put side by side, and nothing is played again.

    Example: nash-env report ours mine --out both
    """
    if out is None and len(folders) > 1:
        raise InputError("To join several folders, give --out a new one for their report.")
    results = Results.read(*folders)
    path = out or folders[0]
    if not results.runs and _has_rows(path / RESULTS):
        raise InputError(
            f"{folders[0]} has no runs, so a new report would empty {path / RESULTS}. Restore the "
            "folder runs/, or read that file with pandas."
        )

    if [folder.resolve() for folder in folders] != [path.resolve()]:
        results.save(path)
    _write_and_show_report(results, path)
    if len(results.runs) < results.n_expected_runs:
        print_text(
            f"The sweep is unfinished: {len(results.runs)} of {results.n_expected_runs} runs "
            "are here."
        )


def _has_rows(table: Path) -> bool:
    """Return whether the CSV file `table` exists and has a row beneath its header."""
    return table.is_file() and table.read_bytes().count(b"\n") > 1


def _write_and_show_report(results: Results, path: Path) -> None:
    """Write the report of `results` into the folder `path`, and print each ranking's tables.

    Only the tables of scores, head-to-heads and costs are printed, with each verdict, its caveats
    and any failures. The paths of the report and of results.csv come last.
    """
    from nash_bench.report import costs, ranking_tables, sentences
    from nash_bench.report.writing import write_report

    for ranking in write_report(results, path):
        failures = ranking_tables.describe_failures(ranking)
        hidden_columns = ["Must know"] if failures else ["Must know", "Runs"]
        ranked_table = ranking_tables.tabulate_scores(ranking).without_columns(*hidden_columns)
        for table in filter(None, (ranked_table, ranking_tables.tabulate_head_to_head(ranking))):
            show_table(table)
        print_text(
            "\n".join(["", sentences.verdict(ranking), *sentences.notes(ranking), *failures])
        )
        if cost_table := costs.tabulate_costs(ranking):
            show_table(cost_table)
    print_text(
        "\n".join(["", *results.notes(), f"Report: {path / REPORT}", f"Numbers: {path / RESULTS}"])
    )


def _command_line() -> str:
    """Return this process's arguments as a `nash-env compare` command, quoted for a shell."""
    arguments = sys.argv[1:]
    if arguments[:1] == ["compare"]:
        arguments = arguments[1:]
    return shlex.join(["nash-env", "compare", *arguments])
