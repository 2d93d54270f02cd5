"""The command that runs the parts of the benchmark, and prints their table."""

from pathlib import Path
from typing import Annotated

import typer

from manual.doc_blocks import replace_block
from nash_bench.report.terminal import print_text, show_table
from nash_bench.report.text_table import Table
from nash_env.errors import names_or_all
from nash_env.system.packages import BENCHMARK, require_packages
from speed import copies, learning, reading, reinforcement, scaling, solving, stepping, trees
from speed.timing import describe_machine

#: By its name on the command line, the function that measures each part and yields its lines.
PARTS = {
    "environment": stepping.time_env_step,
    "vectors": copies.time_paper_vectors,
    "nights": copies.time_nights_vector,
    "example": copies.time_shared_ppo,
    "scoring": copies.time_large_site,
    "pools": copies.time_large_pools,
    "trees": trees.time_all,
    "learners": learning.time_learners,
    "solve": solving.time_solve,
    "limits": solving.time_solve_with_limits,
    "gap": solving.time_nash_gap,
    "custom-gap": solving.measure_custom_gaps,
    "team": stepping.time_team,
    "ppo": reinforcement.time_ppo,
    "twins": reinforcement.time_twins,
    "night-twins": reinforcement.time_twin_on_nights,
    "long-rl": reinforcement.measure_long_run,
    "sizes": scaling.measure_large_fleets,
    "limited-size": scaling.measure_large_limited_fleet,
    "start-up": scaling.time_start_up,
    "reading": reading.measure_large_export,
}


def main(
    parts: Annotated[list[str] | None, typer.Argument(help=f"Any of: {', '.join(PARTS)}.")] = None,
    page: Annotated[Path | None, typer.Option(help="Also write the table into this page.")] = None,
) -> None:
    """Measure speed and memory, and print each figure beside a reference. Use an idle machine."""
    require_packages("The benchmark", *BENCHMARK)
    rows = []
    for name in names_or_all("part", parts, PARTS):
        print_text(f"Measuring {name}", stderr=True)
        rows += [line.as_cells() for line in PARTS[name]()]
    table = Table.from_dicts(f"Measured on {describe_machine()}.", rows)
    show_table(table)
    if page:
        replace_block(page, "speed", table.without_columns("Target", "Result").to_markdown())
