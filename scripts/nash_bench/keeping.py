"""Finding the policy that a result folder has kept of a run."""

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

    `nash_env.evaluate` takes the result, as do a seat's `opponents` and `deviation_gain`. That of a
    learner is a `Team`. That of a trainer also has `trainer(game)`, which returns your own object.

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
    if ((path := as_path(folder)) / JOINED).exists():
        raise InputError(f"{path} joins folders, and keeps no policies. Give one of those folders.")
    results = Folder.read(path)
    if not all("keep_policies" in case for case in results.settings["cases"]):
        raise InputError(f"{path} keeps no policies. Compare again, with keep_policies=True.")
    wanted = {"seed": seed, "game": game, "agents": agents, "cost_noise": cost_noise}
    run = _chosen_run(results, {"learner": _stored_name(results, learner)} | wanted)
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
    code = dict(options or {})
    if learner is not None and ":" in name_of(learner):
        code.setdefault("learner", learner)
    return Team.load(file, **code) if run.training is None else KeptTrainer.load(file, **code)


def _stored_name(results: Folder, learner: LearnerLike | None) -> str | None:
    """Return the folder's name for `learner`. A class may have been in another module then."""
    if learner is None:
        return None
    if not isinstance(learner, str | type):
        raise InputError(f"A learner is a name or a class, not {abridged(learner)}.")
    name, stored = name_of(learner), [each["name"] for each in results.settings["learners"]]
    if name in stored or ":" not in name:
        return name
    namesakes = [each for each in stored if each.partition(":")[2] == name.partition(":")[2]]
    return namesakes[0] if len(namesakes) == 1 else name


def _chosen_run(results: Folder, wanted: Mapping[str, Any]) -> Run:
    """Return the one run that has the `wanted` values in its columns. None stands for any."""
    settings, candidates = results.settings, []
    for run in results.runs():
        own = {"learner": settings["learners"][run.learner]["name"], "seed": run.seed}
        candidates.append((settings["cases"][run.case] | own, run))
    if not candidates:
        raise InputError(f"{results.path} has no finished run yet.")
    for column, value in wanted.items():
        held = sorted({columns[column] for columns, _ in candidates})
        if value is not None and not (np.isscalar(value) and value in held):
            raise InputError(
                f"{results.path} has no such run with {column}={abridged(value)}. Choose from "
                f"{abridged(held)}."
            )
        candidates = [each for each in candidates if value is None or each[0][column] == value]
    for column in wanted:
        if len(held := sorted({columns[column] for columns, _ in candidates})) > 1:
            raise InputError(f"Say which run to load: give {column}=, one of {abridged(held)}.")
    return candidates[0][1]
