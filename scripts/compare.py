"""Run `nash-env compare` as a script: `python scripts/compare.py [OPTIONS]`."""

import sys

from nash_bench.cli import main

if __name__ == "__main__":
    main(["compare", *sys.argv[1:]])
