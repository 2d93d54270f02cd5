"""The search for each rival's settings: random candidates, narrowed by successive halving.

A candidate's score is its mean log relative error at round 1,000. Seeds start at 1000, and no
reported figure uses them.
"""

import json
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import loky
import numpy as np
import tomli_w
import typer

from nash_agents.learners.base import DivergenceError
from nash_agents.registry import LEARNERS, TUNED_FILE, Recipe
from nash_bench.engine.local import get_pool
from nash_bench.engine.match import Match
from nash_bench.sweeps import toml_file
from nash_bench.tuning.spaces import SPACES, Draw, Options, Units
from nash_env import GAMES, Game, InputError, OutsideSetError, make_game, solve
from nash_env.equilibrium import sampling
from nash_env.errors import chosen
from nash_env.games.catalogue import GameLike, find_game
from nash_env.system.storage import write_atomically

FIRST_SEED, ROUNDS = 1000, 1000
#: Each stage: how many candidates it keeps, and on how many seeds in all they have then run.
RL_STAGES = ((30, 1), (8, 3), (3, 6))
#: The other rivals cost a thousandth as much a run, and have noisier scores.
CHEAP_STAGES = ((300, 8), (30, 32), (5, 96))
SWEEP_FILE = "sweep.toml"
_FAILED = 10.0  # the error of a candidate that diverges, or plays where costs are undefined

Trial = dict[str, Any]


def errors(
    name: str, options: Options, seeds: Sequence[int], game: GameLike = "paper"
) -> list[float]:
    """The relative errors of one candidate."""
    games = [make_game(game, seed=seed) for seed in seeds]
    match = Match(games, [Recipe(LEARNERS[name].rule, "", options)], seeds)
    try:
        match.play_until(ROUNDS)
        pairs = zip(games, match.strategies, strict=True)
        return [round(solve(own).relative_error(x), 5) for own, x in pairs]
    except (DivergenceError, OutsideSetError):
        return [_FAILED] * len(seeds)
    finally:
        match.close()


def units_of(game: Game) -> Units:
    """From random joint actions. A scale that comes out as zero is left as the paper's."""

    def scales(own: Game) -> list[float]:
        pairs = list(sampling.pairs(own, 100, np.random.default_rng(0)))
        costs = [np.mean(np.abs(own.price(pair.x)) * own.sets.freedom[:, 0]) for pair in pairs]
        curvatures = [pair.lipschitz() for pair in pairs]
        return [own.sets.diameter.mean(), float(np.median(curvatures)), float(np.median(costs))]

    ratios = np.divide(scales(game), scales(make_game("paper", seed=FIRST_SEED)))
    return Units(*(float(ratio) or 1.0 for ratio in ratios))


def search(
    name: str, jobs: int, stages: Sequence[tuple[int, int]] = (), game: str = "paper"
) -> list[Trial]:
    """Every candidate with its errors seed by seed, the winner first."""
    source = find_game(game)  # here, since a reused worker may be in another folder
    first = make_game(source, seed=FIRST_SEED)
    if np.isnan(solve(first).relative_error(first.sets.centre)):
        raise InputError(
            f"The search scores the relative error, and the equilibrium of {first.name!r} is zero "
            "or not unique. Compare variants with a sweep file instead."
        )
    batches, units = LEARNERS[name].rule.batches, units_of(first)
    stages = stages or (CHEAP_STAGES if batches else RL_STAGES)
    candidates = [SPACES[name](Draw(k, units)) for k in range(stages[0][0])]
    if (default := dict(LEARNERS[name].options)) not in candidates:
        candidates[-1] = default  # so that a search never weakens a learner
    trials: list[Trial] = [{"options": options, "errors": []} for options in candidates]
    pool, done = get_pool(jobs, fresh=game not in GAMES), 0
    for kept, total in stages:
        seeds = range(FIRST_SEED + done, FIRST_SEED + total)
        groups = [seeds] if batches else [[seed] for seed in seeds]
        runs = [
            (trial, pool.submit(errors, name, trial["options"], group, source))
            for trial in trials[:kept]
            for group in groups
        ]
        for trial, run in runs:
            trial["errors"] += run.result()
        trials[:kept] = sorted(trials[:kept], key=_score)
        done = total
    if _FAILED in trials[0]["errors"]:
        raise InputError(
            f"No setting of {name} that was tried finishes every seed of {first.name!r}: it "
            "diverges, or plays where the costs are undefined. Leave it out."
        )
    return trials


def _score(trial: Trial) -> float:
    return float(np.log(np.maximum(trial["errors"], 1e-5)).mean())  # errors have five decimals


def _make_default(name: str, options: Options) -> None:
    tuned = json.loads(TUNED_FILE.read_text()) | {name: options}
    lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(row)}" for key, row in tuned.items())
    write_atomically(TUNED_FILE, f"{{\n{lines}\n}}\n")


def _sweep_for(game: str, file: Path) -> dict[str, Any]:
    """What `file` holds so far. Settings for two games are never mixed."""
    is_file = game not in GAMES and Path(game).is_file()
    games = [os.path.relpath(game, file.parent) if is_file else game]
    if not file.exists():
        return {"format": toml_file.FORMAT, "games": games}
    toml_file.load_sweep(file)  # which names any fault in it
    sweep = tomllib.loads(file.read_text("utf-8-sig"))
    if sweep.get("games") != games:
        raise InputError(f"{file} is for another game. Use another --out.")
    return sweep


def _add_to_sweep(file: Path, game: str, name: str, options: Options) -> None:
    sweep = _sweep_for(game, file)
    tuned = sweep.get("options", {}) | {name: options}
    write_atomically(file, tomli_w.dumps(sweep | {"learners": list(tuned), "options": tuned}))


def main(
    learners: Annotated[
        list[str] | None, typer.Argument(help=f"Any of: {', '.join(SPACES)}. Default: all.")
    ] = None,
    game: Annotated[str, typer.Option(help="A name, a game file or module:function.")] = "paper",
    out: Annotated[
        Path, typer.Option(help=f"The folder for every trial, and the winners in {SWEEP_FILE}.")
    ] = Path("results/tuning"),
    defaults: Annotated[
        bool, typer.Option("--defaults", help="Make the winners the learners' defaults instead.")
    ] = False,
    jobs: Annotated[int, typer.Option(help="Worker processes.", min=1)] = loky.cpu_count(),
) -> None:
    """Search the rivals' settings for a game, and record every trial.

    Example: python scripts/tune.py residual sphere --game fleet
    """
    names = chosen("learner", learners, SPACES)
    _sweep_for(game, out / SWEEP_FILE)  # refused now, and not after the search
    for name in names:
        trials = search(name, jobs, game=game)
        best = trials[0]["options"]
        out.mkdir(parents=True, exist_ok=True)
        write_atomically(out / f"{name}.jsonl", "".join(json.dumps(t) + "\n" for t in trials))
        if defaults:
            _make_default(name, best)
        else:
            _add_to_sweep(out / SWEEP_FILE, game, name, best)
        print(f"{name}: median error {np.median(trials[0]['errors']):.3g} with {best}", flush=True)
