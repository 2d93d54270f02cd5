"""Run the benchmark of speed and memory: `python scripts/benchmark_speed.py`."""

from nash_bench.cli import run_script
from speed.benchmark import main

if __name__ == "__main__":
    run_script(main)
