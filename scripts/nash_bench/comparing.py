"""`compare`, the Python function that runs learners on games and returns the results table."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from nash_agents.learners.baselines import rl_is_installed
from nash_agents.registry import LearnerLike
from nash_bench.engine.dispatch import run_sweep
from nash_bench.report.sentences import describe_shared_feedback, describe_unsaved_policies
from nash_bench.results.folder import claim_folder
from nash_bench.results.joining import Results
from nash_bench.results.ranking import rank
from nash_bench.results.runs import OTHER_ROWS, Run
from nash_bench.results.table import as_frame
from nash_bench.sweeps.sweep import Options, Sweep, learners_able_to_play, make_sweep
from nash_env import InputError, OverloadWarning
from nash_env.catalogue import GameLike
from nash_env.numerics.arrays import as_count
from nash_env.system.storage import PathLike

if TYPE_CHECKING:
    import pandas as pd


class RunFailedWarning(UserWarning):
    """Some runs of a comparison failed. Their rows have the status "failed".

    >>> with warnings.catch_warnings(action="ignore", category=RunFailedWarning):
    ...     set(compare("kelly", "cala", rounds=99, seeds=1)["status"])
    {'failed'}
    """


def default_learners() -> list[str]:
    """Return the names of the learners that are compared when the user names none.

    The RL baselines ippo, ia2c and ppo are included only if the `rl` extra is installed.
    """
    names = ["adaptive", "orthogonal", "planner", "cala", "cala-tuned", "two-point"]
    if rl_is_installed():
        names += ["ippo", "ia2c", "ppo"]
    return [*names, "flat"]


def compare(
    game: GameLike | Sequence[GameLike] = "paper",
    learners: LearnerLike | Sequence[LearnerLike] | None = None,
    rounds: int = 1000,
    seeds: int | Iterable[int] = 5,
    cost_noise: float | Sequence[float] = 0.0,
    *,
    agents: int | Sequence[int] | None = None,
    options: Options | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: bool = True,
    measure_at: Iterable[int] | None = None,
    measures: Iterable[str] | None = None,
    keep_actions: bool = False,
    keep_policies: bool = False,
) -> "pd.DataFrame":
    """Run learners × games × seeds under the same feedback, and return the rows of results.csv.

    There is a row for each game, size, noise, learner, seed and measured round. A run that fails
    raises no error: its rows have the status "failed", and a `RunFailedWarning` is issued.

    Args:
        game: a game, a built-in name, a file, a function or its "module:name"; or a list of these.
            If the function takes `seed`, as "paper" does, seed s plays its own draw s.
        learners: names, "module:Class", classes, or "a+b" for a head-to-head. By default,
            adaptive, orthogonal, planner, cala, cala-tuned, two-point and flat, and with the `rl`
            extra ippo, ia2c and ppo; in a `DynamicGame`, those of them that can play it.
        rounds: how many rounds each run plays.
        seeds: how many, from 0; or the seeds themselves.
        cost_noise: the standard deviation of the noise on each cost, or a list of them.
        agents: the number of agents N, or a list of numbers, for games that come in several sizes.
        options: a table of options for each learner, by the learner's name. The key "learner" in
            a table makes a variant of that learner under the table's name.
        jobs: worker processes; by default, all cores. It never changes a result.
        scheduler: the address of a Dask scheduler to run on instead.
        out: a folder for the runs, results.csv and the report. The same call resumes the
            comparison, and a call with more learners or seeds plays only the new runs. With None,
            nothing is written.
        progress: whether to show a bar on a terminal.
        measure_at: the rounds to measure, in place of 1, 2, 5, 10, ... Round 0 is always measured,
            and so are those that the score is taken from.
        measures: the columns to fill; by default, all. A score and any overloads are always taken,
            and infeasible_share with played_cost. Without nash_gap, the relative error ranks.
        keep_actions: add the columns `strategy` and `played` here and in `load`, though not to
            results.csv. Each cell is an array (agents, dimension) in the game's units, for that
            round's day and a trainer's first copy. A strategy on nights has an axis for the stays
            after that of the agents.
        keep_policies: store what each run learned in `out`, for `load_policy`. Seeds then play one
            at a time, which is slower and changes no result.

    >>> table = compare("paper", ["adaptive", "cala"], rounds=100, seeds=3)
    >>> table[table["round"] == 100].groupby("learner")["relative_error"].max().lt(0.1).to_dict()
    {'adaptive': True, 'cala': False}
    """
    require_folder_for_policies(keep_policies, out)
    if learners is None:
        learners = learners_able_to_play(default_learners(), game, agents)
    jobs = None if jobs is None else as_count(jobs, "jobs")
    sweep = make_sweep(
        game,
        learners,
        rounds,
        seeds,
        cost_noise,
        agents,
        options,
        measure_at,
        measures,
        keep_actions,
        keep_policies,
    )
    if out is None:
        runs = run_sweep(sweep, None, jobs, scheduler, progress)
    else:
        from nash_bench.report.writing import write_report

        names = [entrant.name for entrant in sweep.entrants]
        recording_keywords = "".join(
            f", {key}={value!r}" for key, value in sweep.cases[0].recording_options.items()
        )
        command = (
            f"nash_bench.compare({game!r}, {names!r}, rounds={rounds}, seeds={list(sweep.seeds)}, "
            f"cost_noise={cost_noise!r}, agents={agents!r}, options={options!r}"
            f"{recording_keywords})"
        )
        with claim_folder(Path(out), sweep.settings, command, sweep.cases_for) as folder:
            runs = run_sweep(sweep, folder, jobs, scheduler, progress)
            write_report(Results.read(folder.path), folder.path)

    for warning in warnings_about_runs(sweep, runs):
        warnings.warn(warning, stacklevel=2)
    return as_frame(sweep.settings, runs)


def require_folder_for_policies(keep_policies: bool, out: PathLike | None) -> None:
    """Raise InputError if `keep_policies` is set and there is no folder `out` to keep them in."""
    if keep_policies and out is None:
        raise InputError(
            "keep_policies stores the policies in a result folder, and there is none. Give one as "
            "out=."
        )


def warnings_about_runs(sweep: Sweep, runs: Sequence[Run]) -> Iterator[Warning]:
    """Yield the warnings that a user should get about the finished `runs` of a `sweep`.

    There is one warning for each of: failed runs, policies that could not be saved, learners that
    read other agents' bills, and learners that overloaded a shared limit.
    """
    if failed_runs := [run for run in runs if run.failure]:
        first = min(failed_runs, key=lambda run: run.key)
        yield RunFailedWarning(
            f"{len(failed_runs)} of {len(runs)} runs failed, first "
            f"{sweep.entrants[first.learner].name} with seed {first.seed}. {first.failure}"
        )

    if unsaved_message := describe_unsaved_policies(sweep.settings, runs):
        yield UserWarning(unsaved_message)

    reading_others = {sweep.entrants[run.learner].name for run in runs if OTHER_ROWS in run.saw}
    if reading_others:
        yield UserWarning(describe_shared_feedback(sorted(reading_others)))

    rankings = rank(sweep.settings, runs) if any(run.limits for run in runs) else []
    overloading = {
        standing.name
        for ranking in rankings
        for standing in ranking.standings
        if standing.overloads
    }
    if overloading:
        yield OverloadWarning(
            f"The tolls have not kept the shared limit with {', '.join(sorted(overloading))}: see "
            "the columns overload and played_overload."
        )
