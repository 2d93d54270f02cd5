"""Experiments with learners: comparisons, statistics, reports and the `nash-env` command."""

from nash_bench.starting import require_plain_install

require_plain_install()

# ruff: noqa: E402
from nash_bench.comparing import RunFailedWarning, compare
from nash_bench.keeping import load_policy
from nash_bench.probing.gain import deviation_gain
from nash_bench.replaying.calling import replay
from nash_bench.report.plotting import plot
from nash_bench.results.analysis import rate, summarise
from nash_bench.results.table import load
from nash_bench.suites.playing import run_suite
from nash_bench.suites.scoring import leaderboard
from nash_bench.sweeps.toml_file import load_sweep
from nash_bench.sweeps.trainer import Trainer
from nash_bench.tuning.calling import tune

__all__ = [
    "RunFailedWarning",
    "Trainer",
    "compare",
    "deviation_gain",
    "leaderboard",
    "load",
    "load_policy",
    "load_sweep",
    "plot",
    "rate",
    "replay",
    "run_suite",
    "summarise",
    "tune",
]
