"""Check a user's request to play a suite, and turn it into one sweep for each task."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nash_agents.registry import LearnerLike, name_of
from nash_bench.results.joining import Source
from nash_bench.suites.baselines import baseline_options, read_baselines
from nash_bench.suites.definitions import Suite, Task
from nash_bench.sweeps.sweep import (
    Options,
    Sweep,
    as_list,
    make_entrants,
    make_sweep,
    option_names,
    require_option_tables,
)
from nash_env import InputError, make_game
from nash_env.errors import require_known


@dataclass(frozen=True)
class TaskPlan:
    """What to play on one `task`: a `sweep` of the user's learners, beside stored `baselines`."""

    task: Task
    sweep: Sweep
    baselines: Source


def choose_tasks(suite: Suite, names: str | Sequence[str] | None) -> list[Task]:
    """Return the tasks of `suite` with these `names`, or all for None. Raise InputError if bad."""
    if names is None:
        return list(suite.tasks)
    chosen = as_list(names, "tasks")
    if not chosen:
        raise InputError("tasks is empty. Give at least one, or leave it out to play them all.")
    require_known(f"task of {suite.name}:", chosen, suite.task_names)
    return [task for task in suite.tasks if task.name in chosen]


def plan_suite(
    suite: Suite,
    tasks: Sequence[Task],
    learners: Sequence[LearnerLike],
    options: Options | None,
    task_options: Mapping[str, Options] | None,
    keep_policies: bool,
) -> list[TaskPlan]:
    """Return a plan for each of the `tasks` of `suite` that any of the `learners` can play.

    `options` hold a table for each learner, and `task_options` such tables by task. Both override a
    baseline's stored options. `keep_policies` makes each run save what it learned.

    Nothing is played. A learner is left out of a task that it cannot play, with a warning.
    InputError is raised if it can play none, or if it was given options for that very task, which
    may be the cause. It is raised for any other bad argument too.
    """
    if not learners:
        raise InputError("learners is empty. Give at least one.")
    task_options = task_options or {}
    if not isinstance(task_options, Mapping):
        raise InputError(
            'task_options must hold options for each task, as in {"kelly": {"cala": {"sigma": 1}}}.'
        )
    require_known(f"task of {suite.name}:", task_options, suite.task_names)
    for users_options in (options or {}, *task_options.values()):
        require_option_tables(users_options)
        require_known("learner in the options", users_options, option_names(learners))

    plans = []
    # By learner, the reason for each task that it cannot play.
    refusals: dict[str, list[str]] = {name_of(learner): [] for learner in learners}
    for task in tasks:
        baselines = read_baselines(suite, task)
        own_options = task_options.get(task.name, {})
        layers = baseline_options(baselines), options or {}, own_options
        reasons = _reasons_against(task, learners, _merge_options(learners, layers))
        for name, reason in reasons.items():
            if any(own_options.get(option_name) for option_name in option_names([name])):
                raise InputError(f"With its options for the task {task.name}, {reason}")
            refusals[name].append(reason)

        if players := [learner for learner in learners if name_of(learner) not in reasons]:
            sweep = make_sweep(
                learners=players,
                seeds=suite.seeds,
                options=_merge_options(players, layers),
                keep_policies=keep_policies,
                **task.compare_arguments(),
            )
            plans.append(TaskPlan(task, sweep, baselines))

    for reasons_by_task in refusals.values():
        if len(reasons_by_task) == len(tasks):
            raise InputError(reasons_by_task[0])
    for reasons_by_task in refusals.values():
        for reason in reasons_by_task:
            warnings.warn(f"{reason} That task counts as failed.", stacklevel=3)
    for plan in plans:
        _warn_if_game_differs(plan)
    return plans


def _merge_options(
    learners: Sequence[LearnerLike], layers: Sequence[Options]
) -> dict[str, dict[str, Any]]:
    """Return the options of each of `learners` by name. Later `layers` override earlier ones.

    A table with the key "learner" names another learner, so the layers before it do not apply.
    """
    merged: dict[str, dict[str, Any]] = {name: {} for name in option_names(learners)}
    for layer in layers:
        for name, learner_options in merged.items():
            if "learner" in layer.get(name, {}):
                learner_options.clear()
            learner_options.update(layer.get(name, {}))
    return merged


def _reasons_against(
    task: Task, learners: Sequence[LearnerLike], options: Options
) -> dict[str, str]:
    """Try building each of `learners` with its `options` for `task`, and return why any cannot.

    The result holds a message for each such learner, by name. An unknown learner raises
    InputError instead.
    """
    game = make_game(task.game, task.agents, seed=0)
    reasons = {}
    for entrant in make_entrants(learners, options):
        try:
            entrant.check_and_describe(game)
        except InputError as error:
            reasons[entrant.name] = str(error)
    return reasons


def _warn_if_game_differs(plan: TaskPlan) -> None:
    """Warn if the game in `plan` has other numbers than the one that its baselines played."""
    (case,) = plan.sweep.settings["cases"]
    (stored_case,) = plan.baselines.settings["cases"]
    if case["fingerprint"] != stored_case["fingerprint"]:
        numpy_version = plan.baselines.record["versions"]["numpy"]
        warnings.warn(
            f"The game of the task {plan.task.name} is not bit for bit the one that the baselines "
            f"played, with NumPy {numpy_version}. Play flat too: if it gives its stored score, "
            "only rounding differs.",
            stacklevel=4,
        )
