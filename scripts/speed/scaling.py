"""Time and memory at large sizes, and the time of a whole small command. Each has a new process."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

from nash_agents import LEARNERS
from nash_bench.engine.match import Match
from nash_env import solve, with_limits
from speed.games import binding_capacity, generated_fleet
from speed.memory import apart
from speed.timing import Line, fastest


def _seconds(cars: int, rounds: int) -> list[float]:
    """To solve a fleet of 96 periods, and to play `adaptive` on it."""
    game = generated_fleet(cars, 96)

    def play() -> None:
        Match([game], [LEARNERS["adaptive"]], [0]).play_until(rounds)

    return fastest(partial(solve, game)) + fastest(play, repeats=1)


def sizes() -> Iterator[Line]:
    (small, _), (large, peak) = (apart(partial(_seconds, cars, 100)) for cars in (10_000, 100_000))
    for work, few, many in zip(("solve", "100 rounds of adaptive"), small, large, strict=True):
        beside = f"10,000 cars: {few:.2f} s"
        yield Line(f"{work}, 100,000 × 96", f"{many:.1f} s", beside, many / few, most=15)
    yield Line("peak memory of both", f"{peak:.2f} GB", "2 GB", peak / 2, most=1)
    short, long = (1e3 * apart(partial(_seconds, 100, rounds))[1] for rounds in (1000, 30_000))
    beside = f"1,000 rounds: {short:.0f} MB"
    yield Line("peak memory, 30,000 rounds", f"{long:.0f} MB", beside, long / short, most=1.05)


def _limited_seconds() -> float:
    game = generated_fleet(100_000, 96)
    capacity, began = binding_capacity(game), time.perf_counter()
    solve(with_limits(game, capacity))
    return time.perf_counter() - began


def limited_size() -> Iterator[Line]:
    seconds, peak = apart(_limited_seconds)
    work = "solve, 100,000 × 96, under a capacity"
    yield Line(work, f"{peak:.2f} GB, {seconds:.1f} s", "3 GB", peak / 3, most=1)


def start_up() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments: str) -> None:
            subprocess.run(
                [sys.executable, *arguments], cwd=folder, check=True, capture_output=True
            )

        whole, ours, theirs = fastest(
            partial(python, "-m", "nash_bench", "compare", "--learners", "cala", "--rounds", "100"),
            partial(python, "-c", "import nash_env"),
            partial(python, "-c", "import pettingzoo"),
        )
    yield Line("compare --learners cala --rounds 100", f"{whole:.1f} s", "4 s", whole / 4, most=1)
    added = ours - theirs
    yield Line("import nash_env, beyond PettingZoo", f"{added:.2f} s", "0.5 s", added / 0.5, most=1)
