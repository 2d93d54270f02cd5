"""Entry point that makes `python -m nash_bench` run the `nash-env` command."""

from nash_bench.cli import main

if __name__ == "__main__":
    main()
