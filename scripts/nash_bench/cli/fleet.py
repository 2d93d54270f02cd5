"""The commands that make a game from people's files: `fleet`, and `sample` to try it on."""

from pathlib import Path
from typing import Annotated, Any

import typer
from threadpoolctl import threadpool_limits

from nash_bench.cli.fleet_summary import show_fleet
from nash_bench.cli.reading import HINT_FLAGS, flags_for, with_flags
from nash_bench.cli.site_files import (
    MODEL_FLAGS,
    SERIES_FLAGS,
    check_outputs,
    read_files,
    save_picture,
)
from nash_bench.report.terminal import print_text
from nash_env import save_game
from nash_env.fleets import (
    Hints,
    build_fleet,
    write_sample,
)

#: For each keyword of `build_fleet` that is a flag: its help, and the name of its value there.
_MODEL_HELP = {
    "hours": ("The window's length.", "HOURS"),
    "clip": ("Keep stays that charge across the window's edge.", ""),
    "nights": ("Draw each night's cars from all of FILE's stays.", ""),
    **MODEL_FLAGS,
    "limit": ("The most that cars and base load may draw.", "KW"),
}
_SEASON_HELP = {
    "days": ("Play so many consecutive days' prices.", "K"),
    "rounds_per_day": ("Default: 1000, or 1 if announced.", "T"),
    "announce": ("Show each day's price to the cars.", ""),
    "test_days": ("Hold out the last days, and score on them.", "K"),
}
_FLAGS = [
    *flags_for(build_fleet, _MODEL_HELP),
    *flags_for(build_fleet, _SEASON_HELP, "A season of prices"),
]


@with_flags(hint_options=HINT_FLAGS, options=_FLAGS, series_options=SERIES_FLAGS)
def fleet(
    file: Annotated[Path, typer.Argument(help="A charge-point export.", metavar="FILE")],
    out: Annotated[Path, typer.Option(help="The game file to write.", metavar="GAME")],
    hint_options: dict[str, Any],
    prices: Annotated[Path | None, typer.Option(help="Spot prices.", metavar="FILE")] = None,
    base_load: Annotated[
        Path | None, typer.Option(help="The site's other load.", metavar="FILE")
    ] = None,
    picture: Annotated[
        Path | None,
        typer.Option(help="A .png, .svg or .pdf.", metavar="FILE", show_default="beside GAME"),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            help="The window's start, such as 2025-01-15T12:00. A date means its noon.",
            metavar="TIME",
            show_default="the busiest noon",
        ),
    ] = None,
    *,
    options: dict[str, Any],
    series_options: dict[str, Any],
) -> None:
    """Build a game from the export `file`, write it to `out` with a picture, and print a summary.

    Example: nash-env fleet generated-records.csv --prices generated-prices.csv --out day.json
    """
    # The import is here so that --help need not load Matplotlib.
    from nash_bench.report.fleet_picture import draw_fleet

    hints = Hints(**hint_options)
    picture = picture or out.parent / f"{out.name.removesuffix('.json').removesuffix('.game')}.png"
    check_outputs(out, picture, [file, prices, base_load])

    files = read_files(file, prices, base_load, hints, options["base_load_scale"], **series_options)
    site_fleet = build_fleet(*files, start=start, timezone=hints.timezone, **options)
    with threadpool_limits(1):  # On a busy machine, BLAS's threads mostly wait for each other.
        outcomes = site_fleet.outcomes(rules=True)
        season_outcomes = site_fleet.season_outcomes(rules=True) if options["days"] else None

    save_picture(draw_fleet(site_fleet, outcomes), picture)
    save_game(site_fleet.game, out)
    show_fleet(site_fleet, outcomes, season_outcomes)
    print_text(f"\nWrote {out} and {picture}.")


def sample(
    folder: Annotated[Path, typer.Argument(help="Where to write.", metavar="DIR")] = Path(),
    nights: Annotated[int, typer.Option(help="How many nights of cars.", metavar="M")] = 6,
) -> None:
    """Write generated records, prices and base load for `nights` nights into `folder`.

    Example: nash-env sample .
    """
    for path in write_sample(folder, nights):
        print_text(f"Wrote {path}")
