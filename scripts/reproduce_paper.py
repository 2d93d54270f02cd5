"""Compare the paper's results with ours: `python scripts/reproduce_paper.py [FINDING]...`"""

from nash_bench.cli import run_script
from studies.paper import main

if __name__ == "__main__":
    run_script(main)
