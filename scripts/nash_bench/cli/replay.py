"""The command that plays a site's own history: `replay`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from nash_bench.cli import values
from nash_bench.cli.reading import HINT_FLAGS, flags_for, show_notes, with_flags
from nash_bench.cli.site_files import (
    MODEL_FLAGS,
    SERIES_FLAGS,
    check_outputs,
    read_files,
    save_picture,
    show_assumptions,
)
from nash_bench.replaying import calling
from nash_bench.report.escaping import escape_spreadsheet
from nash_bench.report.terminal import print_text, show_table
from nash_bench.report.text_table import Table
from nash_bench.sweeps.sweep import Entrant, as_seed_list, make_entrants
from nash_env import InputError
from nash_env.fleets import Hints
from nash_env.fleets.history import History, build_history
from nash_env.fleets.site import read_site
from nash_env.system.storage import write_atomically

_FLAGS = flags_for(
    calling.replay,
    {
        "connection": ("The most that the site may draw.", "KW"),
        "start": ("The time at which each night begins.", "HH:MM"),
        **MODEL_FLAGS,
    },
)
#: The slopes that --least-slope tries, in turn: 0, 0.0001, 0.0002, 0.0005, 0.001, ..., 1.
_SLOPES = (0.0, *(step * 10.0**power for power in range(-4, 0) for step in (1, 2, 5)), 1.0)


@with_flags(hint_options=HINT_FLAGS, options=_FLAGS, series_options=SERIES_FLAGS)
def replay(
    file: Annotated[Path, typer.Argument(help="A charge-point export.", metavar="FILE")],
    hint_options: dict[str, Any],
    prices: Annotated[Path | None, typer.Option(help="Spot prices.", metavar="FILE")] = None,
    base_load: Annotated[
        Path | None, typer.Option(help="The site's other load.", metavar="FILE")
    ] = None,
    learners: Annotated[
        list[str] | None,
        typer.Option(
            help="Rules, learners or module:Class.",
            metavar="A,B,C",
            show_default="arrival,flat,planner",
        ),
    ] = None,
    seeds: Annotated[
        str, typer.Option(help="How many seeds, from 0; or which: 3,7 or 100-119.", metavar="S")
    ] = "5",
    out: Annotated[
        Path, typer.Option(help="Where to write a row for each night.", metavar="CSV")
    ] = Path("replay.csv"),
    picture: Annotated[
        Path | None,
        typer.Option(help="A .png, .svg or .pdf.", metavar="FILE", show_default="beside CSV"),
    ] = None,
    least_slope: Annotated[
        bool,
        typer.Option("--least-slope", help="Also find the least slope that keeps the connection."),
    ] = False,
    *,
    options: dict[str, Any],
    series_options: dict[str, Any],
) -> None:
    """Play the nights of the export `file`, write a CSV to `out` and a picture, and print a table.

    Example: nash-env replay sessions.csv --prices spot.csv --connection 60
    """
    # The import is here so that --help need not load Matplotlib.
    from nash_bench.report import replay_report

    hints = Hints(**hint_options)
    picture = picture or out.parent / f"{out.stem}.png"
    check_outputs(out, picture, [file, prices, base_load])
    # The options that remain after these three are the keywords of `build_history`.
    connection = options.pop("connection")
    wear = options.pop("wear")
    max_skipped = options.pop("max_skipped")
    entrants = make_entrants(values.split_names(learners) or list(calling.DEFAULT_LEARNERS), {})
    learning_entrants = [entrant for entrant in entrants if calling.rule_of(entrant) is None]
    if least_slope and (connection is None or not learning_entrants):
        raise InputError("--least-slope needs --connection, and a learner that is no fixed rule.")
    seed_list = as_seed_list(values.parse_seeds(seeds))

    files = read_files(file, prices, base_load, hints, options["base_load_scale"], **series_options)
    history = build_history(read_site(*files, hints.timezone, max_skipped), **options)
    _show_history(history, options["start"])
    show_notes("left out", {}, {}, calling.warnings_for(history, entrants))

    play = partial(
        calling.replay_history,
        history,
        seeds=seed_list,
        connection=connection,
        wear=wear,
        progress=True,
    )
    rows = play(entrants, slope=options["slope"])

    save_picture(replay_report.replay_picture(rows, connection), picture)
    escaped_rows = rows.assign(learner=rows["learner"].map(escape_spreadsheet))
    write_atomically(out, escaped_rows.to_csv(index=False, lineterminator="\n"))
    show_table(replay_report.replay_table(rows, history.currency, connection))
    if least_slope:
        for entrant in learning_entrants:
            _show_least_slope(entrant, play, history.currency, connection)
    show_assumptions(options["slope"], wear, options["power"], history.currency)
    print_text(f"\nWrote {out} and {picture}.")


def _show_history(history: History, start: str) -> None:
    """Print the stays, energy and dates of `history`, whose nights begin at the time `start`."""
    stays = history.stays
    nights = history.openings
    print_text(
        f"\nHistory: {len(stays.energy):,} stays with {stays.energy.sum():,.2f} kWh, on "
        f"{len(nights):,} nights from {nights[0]:%Y-%m-%d} to {nights[-1]:%Y-%m-%d}, each counted "
        f"from {start}."
    )


def _show_least_slope(
    entrant: Entrant, play: Callable[..., pd.DataFrame], currency: str | None, connection: float
) -> None:
    """Replay `entrant` at rising slopes of the price, and print a table with a row for each.

    It stops at the first slope at which no night of any seed draws more than `connection` kW.
    `play(entrants, slope=...)` runs one replay, and returns a table with a row for each night.
    """
    from nash_bench.report.replay_report import format_bills_and_peaks

    lines = []
    for slope in _SLOPES:
        rows = play([entrant], slope=slope)
        lines.append({"Slope": f"{slope:g}"} | format_bills_and_peaks(rows, currency, connection))
        if rows["peak_kw"].max() <= connection:
            verdict = f"The least of these slopes that keeps {connection:g} kW is {slope:g}."
            break
    else:
        verdict = (
            f"None of these slopes keeps {connection:g} kW on every night. A slope moves only what "
            "cars are free to move, and only once they have learned of it."
        )
    show_table(Table.from_dicts(f"{entrant.name} at other slopes", lines, [verdict]))
