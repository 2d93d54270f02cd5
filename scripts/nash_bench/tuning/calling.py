"""`nash_bench.tune`, which does from Python what the command `nash-env tune` does."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from nash_agents.registry import LearnerLike
from nash_bench.tuning.scoring import DEFAULT_TRIALS
from nash_env import InputError
from nash_env.catalogue import GameLike
from nash_env.numerics.arrays import as_count
from nash_env.system.storage import PathLike, as_path, scratch_folder


def tune(
    learners: LearnerLike | Sequence[LearnerLike] | None = None,
    game: GameLike = "paper",
    rounds: int = 1000,
    cost_noise: float = 0.0,
    *,
    agents: int | None = None,
    trials: int = DEFAULT_TRIALS,
    jobs: int | None = None,
    out: PathLike | None = None,
) -> dict[str, dict[str, Any]]:
    """Search learners' settings for one game, and return the winners as `compare`'s `options`.

    Args:
        learners: names, "module:Class" or classes. By default, the published learners, and
            `ippo` and `ia2c` if they are installed. A learner for which no setting finishes is left
            out, with a warning. If that leaves none, InputError is raised.
        game, rounds, cost_noise, agents: one case, as in `compare`.
        trials: how many candidates to try for each learner. They play seeds from 1000.
        jobs: worker processes; by default, up to 4. Their number never changes a result.
        out: a folder for sweep.toml and the trials. Repeating the call resumes the search. By
            default nothing is kept. For a game that exists only in memory, sweep.toml has no
            `games`.

    >>> from nash_bench import compare
    >>> options = tune("sphere", "linear-cournot", rounds=10, trials=2)
    >>> table = compare("linear-cournot", "sphere", rounds=10, options=options)
    >>> sorted(options["sphere"])
    ['probe', 'step']
    """
    from nash_bench.tuning.session import Request, Session, default_rivals

    if any(isinstance(argument, list | tuple) for argument in (game, cost_noise, agents)):
        raise InputError(
            "tune takes one game, at one size and one level of noise. Give game, agents and "
            "cost_noise a single value each, and call tune again for each further case."
        )
    learners = default_rivals(game, agents) if learners is None else learners
    learners = learners if isinstance(learners, list | tuple) else [learners]  # type: ignore[list-item]
    jobs = None if jobs is None else as_count(jobs, "jobs")

    winners = {}
    failures = []
    with ExitStack() as stack:
        folder = as_path(stack.enter_context(scratch_folder()) if out is None else out)
        request = Request(learners, game, folder, agents, rounds, cost_noise, trials, jobs)
        for name, result in Session(request).run():
            if isinstance(result, str):
                failures.append(f"{name} is left out, as no setting finishes every seed. {result}")
            else:
                winners[name] = result.winner

    if not winners:
        raise InputError(" ".join(failures))
    for message in failures:
        warnings.warn(message, stacklevel=2)
    return winners
