"""`load_policy`, which reads the policy that one run of a comparison saved in its folder."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nash_agents import Team
from nash_agents.registry import LearnerLike, name_of
from nash_bench.results.checking import file_checksum
from nash_bench.results.folder import Folder
from nash_bench.results.joining import JOINED
from nash_bench.results.runs import Run
from nash_bench.sweeps.kept_trainer import KeptTrainer
from nash_env import InputError
from nash_env.numerics.arrays import abridged
from nash_env.system.storage import PathLike, as_path


def load_policy(
    folder: PathLike,
    learner: LearnerLike | None = None,
    seed: int | None = None,
    *,
    game: str | None = None,
    agents: int | None = None,
    cost_noise: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Team | KeptTrainer:
    """Return what one run of `compare(..., keep_policies=True)` had learned at its last round.

    `nash_env.evaluate` takes the result, as do a seat's `opponents` and `deviation_gain`. A
    learner's policy is a `Team`. A trainer's policy also has the method `trainer(game)`, which
    returns an instance of your own class.

    Args:
        folder: the comparison's `out`.
        learner, seed, game, agents, cost_noise: which run, as in the table. Leave out those of
            which the folder has only one. Your own learner is a class, or its "module:Class".
        options: those of the learner's options that are code, which no file holds. For a variant
            of your own class, that is {"learner": YourClass}.

    >>> import tempfile, nash_env
    >>> from nash_bench import compare
    >>> with tempfile.TemporaryDirectory() as out:
    ...     table = compare("linear-cournot", "adaptive", 50, 1, out=out, keep_policies=True)
    ...     policy = load_policy(out, "adaptive", seed=0)
    >>> gap = nash_env.evaluate(nash_env.parallel_env("linear-cournot"), policy)["nash_gap"]
    >>> bool(gap == table["nash_gap"].iloc[-1])
    True
    """
    path = as_path(folder)
    if (path / JOINED).exists():
        raise InputError(f"{path} joins folders, and keeps no policies. Give one of those folders.")
    results = Folder.read(path)
    if not all("keep_policies" in case for case in results.settings["cases"]):
        raise InputError(f"{path} keeps no policies. Compare again, with keep_policies=True.")

    selection = {
        "learner": _stored_learner_name(results, learner),
        "seed": seed,
        "game": game,
        "agents": agents,
        "cost_noise": cost_noise,
    }
    run = _select_run(results, selection)
    file = results.policy_file(run.key)
    if run.policy is None:
        raise InputError(f"That run failed, so it has no policy. {run.failure}")
    if "failure" in run.policy:
        raise InputError(f"The policy of that run could not be kept. {run.policy['failure']}")
    if not file.is_file() or file_checksum(file.read_bytes()) != run.policy["checksum"]:
        raise InputError(
            f"{file} is missing, or is not what its run wrote. Delete {results.run_file(run.key)}, "
            "and compare will make both again."
        )

    code_options = dict(options or {})
    if learner is not None and ":" in name_of(learner):
        code_options.setdefault("learner", learner)
    if run.training is None:
        return Team.load(file, **code_options)
    return KeptTrainer.load(file, **code_options)


def _stored_learner_name(results: Folder, learner: LearnerLike | None) -> str | None:
    """Return the name under which a result folder lists `learner`, or None if `learner` is None.

    A user's class is listed as "module:Class", and may have moved to another module since the
    comparison. So if the full name is missing, a single stored class of the same name matches too.
    With no match, the learner's own name is returned. Raises InputError if `learner` is neither a
    name nor a class.
    """
    if learner is None:
        return None
    if not isinstance(learner, str | type):
        raise InputError(f"A learner is a name or a class, not {abridged(learner)}.")
    name = name_of(learner)
    stored_names = [entry["name"] for entry in results.settings["learners"]]
    if name in stored_names or ":" not in name:
        return name
    class_name = name.partition(":")[2]
    matches = [stored for stored in stored_names if stored.partition(":")[2] == class_name]
    return matches[0] if len(matches) == 1 else name


def _select_run(results: Folder, selection: Mapping[str, Any]) -> Run:
    """Return the run of a result folder that matches `selection`.

    `selection` maps columns of the results table, such as "seed", to the required value, or to
    None for any value. Raises InputError if no run matches, or if several do.
    """
    settings = results.settings
    candidates = []
    for run in results.runs():
        learner_and_seed = {"learner": settings["learners"][run.learner]["name"], "seed": run.seed}
        candidates.append((settings["cases"][run.case] | learner_and_seed, run))
    if not candidates:
        raise InputError(f"{results.path} has no finished run yet. Let compare finish first.")

    for column, value in selection.items():
        choices = sorted({row[column] for row, _ in candidates})
        if value is None:
            continue
        if not (np.isscalar(value) and value in choices):
            raise InputError(
                f"{results.path} has no such run with {column}={abridged(value)}. Choose from "
                f"{abridged(choices)}."
            )
        candidates = [(row, run) for row, run in candidates if row[column] == value]

    for column in selection:
        choices = sorted({row[column] for row, _ in candidates})
        if len(choices) > 1:
            raise InputError(f"Say which run to load: give {column}=, one of {abridged(choices)}.")
    return candidates[0][1]
