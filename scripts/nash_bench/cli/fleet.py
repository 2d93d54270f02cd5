"""The commands that make a game from people's files: `fleet`, and `sample` to try it on."""

from pathlib import Path
from typing import Annotated, Any

import typer
from threadpoolctl import threadpool_limits

from nash_bench.cli.fleet_summary import show_fleet
from nash_bench.cli.reading import HINT_FLAGS, flags_for, show_file, with_flags
from nash_bench.report.terminal import say
from nash_env import InputError, save_game
from nash_env.fleets import (
    Hints,
    build_fleet,
    read_load,
    read_prices,
    read_records,
    write_sample,
)

_PICTURES = (".png", ".svg", ".pdf")
#: For keywords of `build_fleet`, what each flag's help says and what it calls the value.
_MODEL = {
    "hours": ("The window's length.", "HOURS"),
    "period": ("15, 30 or 60.", "MINUTES"),
    "clip": ("Keep stays that charge across the window's edge.", ""),
    "nights": ("Draw each night's cars from all of FILE's stays.", ""),
    "power": ("A charger's power.", "KW"),
    "slope": ("Rise of a kWh's price per kW.", "MONEY"),
    "wear": ("Wear per kWh² in a period.", "MONEY"),
    "base_load_scale": ("Multiplies the base load.", "FACTOR"),
    "max_energy": ("Leave out larger stays.", "KWH"),
    "max_skipped": ("Stop if more of a file is skipped.", "SHARE"),
    "limit": ("The most that cars and base load may draw.", "KW"),
}
_SEASON = {
    "days": ("Play so many consecutive days' prices.", "K"),
    "rounds_per_day": ("Default: 1000, or 1 if announced.", "T"),
    "announce": ("Show each day's price to the cars.", ""),
    "test_days": ("Hold out the last days, and score on them.", "K"),
}
_FLAGS = flags_for(build_fleet, _MODEL) + flags_for(build_fleet, _SEASON, "A season of prices")


def _series(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading prices and base load")


Settings = Annotated[
    list[str] | None,
    _series(
        "Any option for reading FILE, for this file: date-order=dmy. May repeat.", "NAME=VALUE"
    ),
]


@with_flags(hint_options=HINT_FLAGS, options=_FLAGS)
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
    price_column: Annotated[str | None, _series("The column of prices.", "NAME")] = None,
    price_unit: Annotated[str | None, _series("Such as EUR/MWh or ct/kWh.", "UNIT")] = None,
    price_option: Settings = None,
    load_column: Annotated[str | None, _series("The column of base load.", "NAME")] = None,
    load_unit: Annotated[str | None, _series("Such as kW, MW, or kWh a step.", "UNIT")] = None,
    load_option: Settings = None,
) -> None:
    """Example: nash-env fleet generated-records.csv --prices generated-prices.csv --out day.json"""
    from nash_bench.report.fleet_picture import (
        save_fleet_picture,  # so that help need not load Matplotlib
    )

    hints = Hints(**hint_options)
    picture = picture or out.parent / f"{out.name.removesuffix('.json').removesuffix('.game')}.png"
    _check_outputs(out, picture, [path for path in (file, prices, base_load) if path])
    price_hints = Hints(column=price_column, unit=price_unit).with_settings(price_option or ())
    load_hints = Hints(column=load_column, unit=load_unit).with_settings(load_option or ())
    if prices is None and price_hints != Hints():
        raise InputError("The --price-… options need a file. Give it with --prices.")
    if base_load is None and (load_hints != Hints() or options["base_load_scale"] != 1):
        raise InputError("The options for the base load need a file. Give it with --base-load.")
    local = [f"timezone={hints.timezone}"] if hints.timezone else []

    records = read_records(file, hints)
    show_file(records)
    price_series = read_prices(prices, price_hints.with_settings(local)) if prices else None
    load_series = read_load(base_load, load_hints.with_settings(local)) if base_load else None
    for series in filter(None, (price_series, load_series)):
        say()
        show_file(series)
    built = build_fleet(
        records, price_series, load_series, start=start, timezone=hints.timezone, **options
    )
    with threadpool_limits(1):  # on a busy machine, BLAS's threads mostly wait for each other
        outcomes = built.outcomes(rules=True)
        season = built.season_outcomes(rules=True) if options["days"] else None
    save_fleet_picture(built, outcomes, picture)
    save_game(built.game, out)
    show_fleet(built, outcomes, season)
    say(f"\nWrote {out} and {picture}.")


def sample(
    folder: Annotated[Path, typer.Argument(help="Where to write.", metavar="DIR")] = Path(),
) -> None:
    """Example: nash-env sample ."""
    for path in write_sample(folder):
        say(f"Wrote {path}")


def _is_of_an_experiment(file: Path) -> bool:
    """Tell whether `file` is one in which `compare`, `report` or `tune` keeps its runs."""
    from nash_bench.results.folder import SETTINGS
    from nash_bench.results.joining import JOINED
    from nash_bench.tuning.records import SEARCHES_FILE, TRIALS_FILE

    file = file.resolve()
    is_run = file.match("runs/case*.json")
    return is_run or file.name in (SETTINGS, JOINED, SEARCHES_FILE, TRIALS_FILE)


def _check_outputs(out: Path, picture: Path, inputs: list[Path]) -> None:
    """Refuse before any work, so that a mistake leaves neither file behind."""
    if picture.suffix.lower() not in _PICTURES:
        raise InputError(f"--picture must end in {', '.join(_PICTURES)}; {picture} does not.")
    if out.resolve() == picture.resolve():
        raise InputError(f"The game and the picture would both be {out}. Change --out.")
    for flag, path in (("--out", out), ("--picture", picture)):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{flag} must be a file in a folder that exists; {path} is not.")
        if path.exists() and _is_of_an_experiment(path):
            raise InputError(f"{flag} would overwrite {path}, which holds results. Choose another.")
        if path.exists() and any(one.exists() and path.samefile(one) for one in inputs):
            raise InputError(f"{flag} would overwrite the input {path}. Choose another name.")
