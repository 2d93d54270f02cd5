"""Search the rivals' settings on game seeds 1000 and up: `python scripts/tune.py [LEARNER]...`"""

from nash_bench.cli import run_script
from nash_bench.cli.tune import script

if __name__ == "__main__":
    run_script(script)
