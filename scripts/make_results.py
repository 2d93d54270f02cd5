"""Regenerate the docs' tables and figures: `python scripts/make_results.py [PART]...`"""

from nash_bench.cli import run_script
from studies.results import main

if __name__ == "__main__":
    run_script(main)
