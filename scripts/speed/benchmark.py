"""Runs the lines of the benchmark, and prints their table."""

from pathlib import Path
from typing import Annotated

import typer

from manual.doc_blocks import replace_block
from nash_bench.report.terminal import say, show_table
from nash_bench.report.text_table import Table
from nash_env.errors import chosen
from nash_env.system.packages import BENCHMARK, require_packages
from speed import copies, learning, reading, reinforcement, scaling, solving, stepping, trees
from speed.timing import machine

PARTS = {
    "environment": stepping.environment,
    "vectors": copies.vectors,
    "nights": copies.nights,
    "example": copies.example,
    "scoring": copies.scoring,
    "pools": copies.pools,
    "trees": trees.all_lines,
    "learners": learning.learners,
    "solve": solving.equilibria,
    "limits": solving.limited_equilibria,
    "gap": solving.gaps,
    "custom-gap": solving.custom_gaps,
    "team": stepping.team,
    "ppo": reinforcement.ppo,
    "twins": reinforcement.twins,
    "night-twins": reinforcement.night_twins,
    "long-rl": reinforcement.long_run,
    "sizes": scaling.sizes,
    "limited-size": scaling.limited_size,
    "start-up": scaling.start_up,
    "reading": reading.reading,
}


def main(
    parts: Annotated[list[str] | None, typer.Argument(help=f"Any of: {', '.join(PARTS)}.")] = None,
    page: Annotated[Path | None, typer.Option(help="Also write the table into this page.")] = None,
) -> None:
    """Measure each line of work beside its peer or floor. Run it on an idle machine."""
    require_packages("The benchmark", *BENCHMARK)
    rows = []
    for name in chosen("part", parts, PARTS):
        say(f"Measuring {name}", stderr=True)
        rows += [line.cells() for line in PARTS[name]()]
    table = Table.of(f"Measured on {machine()}.", rows)
    show_table(table)
    if page:
        replace_block(page, "speed", table.without("Target", "Result").markdown())
