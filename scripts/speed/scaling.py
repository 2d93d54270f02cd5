"""The benchmark of time and memory for very large fleets, and of the time to start a command.

Every measurement here runs in a new process.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

from nash_agents import LEARNERS
from nash_bench.engine.match import Match
from nash_env import solve, with_limits
from speed.games import binding_capacity, generate_fleet
from speed.memory import run_in_new_process
from speed.timing import Line, best_times


def _time_fleet(cars: int, rounds: int) -> list[float]:
    """Return the seconds to solve a fleet, and the seconds to play `adaptive` on it for `rounds`.

    The fleet is generated, and has `cars` cars and 96 periods.
    """
    game = generate_fleet(cars, 96)

    def play() -> None:
        """Play `adaptive` on the generated fleet for the outer `rounds`, and discard the result."""
        Match([game], [LEARNERS["adaptive"]], [0]).play_until(rounds)

    return best_times(partial(solve, game)) + best_times(play, repeats=1)


def measure_large_fleets() -> Iterator[Line]:
    """Measure how time and memory grow with the cars and the rounds, and yield the lines for that.

    The lines give the times to solve and to play 100,000 cars beside 10,000, the peak memory of
    that work, and the peak memory of 30,000 rounds beside 1,000.
    """
    small_times, _ = run_in_new_process(partial(_time_fleet, 10_000, 100))
    large_times, peak_gb = run_in_new_process(partial(_time_fleet, 100_000, 100))
    tasks = ("solve", "100 rounds of adaptive")
    for task, small_seconds, large_seconds in zip(tasks, small_times, large_times, strict=True):
        yield Line(
            f"{task}, 100,000 × 96",
            f"{large_seconds:.1f} s",
            f"10,000 cars: {small_seconds:.2f} s",
            large_seconds / small_seconds,
            max_ratio=15,
        )
    yield Line("peak memory of both", f"{peak_gb:.2f} GB", "2 GB", peak_gb / 2, max_ratio=1)

    short_run_mb, long_run_mb = (
        1e3 * run_in_new_process(partial(_time_fleet, 100, rounds))[1] for rounds in (1000, 30_000)
    )
    yield Line(
        "peak memory, 30,000 rounds",
        f"{long_run_mb:.0f} MB",
        f"1,000 rounds: {short_run_mb:.0f} MB",
        long_run_mb / short_run_mb,
        max_ratio=1.05,
    )


def _time_limited_fleet() -> float:
    """Return the seconds taken to put 100,000 cars under a capacity, and to solve that game."""
    game = generate_fleet(100_000, 96)
    capacity = binding_capacity(game)
    start_time = time.perf_counter()
    solve(with_limits(game, capacity))
    return time.perf_counter() - start_time


def measure_large_limited_fleet() -> Iterator[Line]:
    """Solve 100,000 cars under a capacity, and yield a line with the peak memory and the time."""
    seconds, peak_gb = run_in_new_process(_time_limited_fleet)
    work = "solve, 100,000 × 96, under a capacity"
    yield Line(work, f"{peak_gb:.2f} GB, {seconds:.1f} s", "3 GB", peak_gb / 3, max_ratio=1)


def time_start_up() -> Iterator[Line]:
    """Time a small `compare` command and `import nash_env` in new processes; yield two lines."""
    with tempfile.TemporaryDirectory() as folder:

        def run_python(*arguments: str) -> None:
            """Run a new Python process with the command-line `arguments`, and discard its output.

            It runs in the outer temporary `folder`. Raises CalledProcessError if it fails.
            """
            subprocess.run(
                [sys.executable, *arguments], cwd=folder, check=True, capture_output=True
            )

        command = ("-m", "nash_bench", "compare", "--learners", "cala", "--rounds", "100")
        command_seconds, import_seconds, pettingzoo_seconds = best_times(
            partial(run_python, *command),
            partial(run_python, "-c", "import nash_env"),
            partial(run_python, "-c", "import pettingzoo"),
        )

    work = "compare --learners cala --rounds 100"
    yield Line(work, f"{command_seconds:.1f} s", "4 s", command_seconds / 4, max_ratio=1)
    added_seconds = import_seconds - pettingzoo_seconds
    work = "import nash_env, beyond PettingZoo"
    yield Line(work, f"{added_seconds:.2f} s", "0.5 s", added_seconds / 0.5, max_ratio=1)
