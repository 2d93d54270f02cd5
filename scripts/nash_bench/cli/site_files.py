"""What `fleet` and `replay` share: the flags for a site's files, reading them, and the outputs."""

import inspect
import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nash_bench.cli.reading import show_file
from nash_bench.report.terminal import print_text
from nash_env import InputError
from nash_env.fleets import Hints, Records, Series, read_load, read_prices, read_records
from nash_env.system.storage import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
#: For each keyword of the charging model: its flag's help, and the name of the flag's value there.
MODEL_FLAGS = {
    "period": ("15, 30 or 60.", "MINUTES"),
    "power": ("A charger's power.", "KW"),
    "slope": ("Rise of a kWh's price per kW.", "MONEY"),
    "wear": ("Wear per kWh² in a period.", "MONEY"),
    "base_load_scale": ("Multiplies the base load.", "FACTOR"),
    "max_energy": ("Leave out larger stays.", "KWH"),
    "max_skipped": ("Stop if more of a file is skipped.", "SHARE"),
}


def _series_option(help_text: str, metavar: str) -> Any:
    """Return a Typer option that the help lists under "Reading prices and base load".

    `help_text` describes the option, and `metavar` is the name of its value in the help.
    """
    return typer.Option(
        help=help_text, metavar=metavar, rich_help_panel="Reading prices and base load"
    )


Settings = Annotated[
    list[str] | None,
    _series_option(
        "Any option for reading FILE, for this file: date-order=dmy. May repeat.", "NAME=VALUE"
    ),
]


def read_files(
    file: Path,
    prices: Path | None,
    base_load: Path | None,
    hints: Hints,
    base_load_scale: float,
    *,
    price_column: Annotated[str | None, _series_option("The column of prices.", "NAME")] = None,
    price_unit: Annotated[str | None, _series_option("Such as EUR/MWh or ct/kWh.", "UNIT")] = None,
    price_option: Settings = None,
    load_column: Annotated[str | None, _series_option("The column of base load.", "NAME")] = None,
    load_unit: Annotated[
        str | None, _series_option("Such as kW, MW, or kWh a step.", "UNIT")
    ] = None,
    load_option: Settings = None,
) -> tuple[Records, Series | None, Series | None]:
    """Read a site's records, prices and base load, print how each was understood, and return them.

    `hints` say how to read the records in `file`, and their time zone applies to all three files.
    The keyword arguments say how to read the two series. A series whose path is None is returned as
    None, and an option for it raises InputError. `base_load_scale` counts as such an option unless
    it is 1, and is not applied here.
    """
    price_hints = Hints(column=price_column, unit=price_unit).with_settings(price_option or ())
    load_hints = Hints(column=load_column, unit=load_unit).with_settings(load_option or ())
    if prices is None and price_hints != Hints():
        raise InputError("The --price-… options need a file. Give it with --prices.")
    if base_load is None and (load_hints != Hints() or base_load_scale != 1):
        raise InputError("The options for the base load need a file. Give it with --base-load.")
    zone = [f"timezone={hints.timezone}"] if hints.timezone else []

    records = read_records(file, hints)
    show_file(records)
    price_series = read_prices(prices, price_hints.with_settings(zone)) if prices else None
    load_series = read_load(base_load, load_hints.with_settings(zone)) if base_load else None
    for series in filter(None, (price_series, load_series)):
        print_text()
        show_file(series)
    return records, price_series, load_series


#: The keyword-only parameters of `read_files`, as flags for `with_flags`.
SERIES_FLAGS = [
    flag
    for flag in inspect.signature(read_files).parameters.values()
    if flag.kind is flag.KEYWORD_ONLY
]


def show_assumptions(slope: float, wear: float, power: float, currency: str | None) -> None:
    """Print the model's `slope`, `wear` and `power`, which are assumed since no file holds them.

    `slope` is what each kW of load adds to the price of a kWh, `wear` is a car's cost per kWh² in a
    period, and `power` is a charger's kW. Any `currency` is named in the heading.
    """
    currency_label = f" ({currency})" if currency else ""
    slope_advice = ""
    if slope:
        slope_advice = (
            " If your tariff does not rise with the load, read the spot bill, and try --slope 0."
        )
    print_text(
        f"\nAssumed, and not read from the files{currency_label}:\n"
        f"  --slope {slope:g}: what each kW of load adds to the price of a kWh.{slope_advice}\n"
        f"  --wear {wear:g}: what a car pays per kWh² in a period. It spreads the charging "
        "too, so with no slope and less wear the peak can rise.\n"
        f"  --power {power:g}: a charger's kW."
    )


def save_picture(figure: "Figure", path: Path) -> None:
    """Write `figure` to `path`, completely or not at all, in the format of the path's suffix."""
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, image.getvalue())


def _is_result_file(file: Path) -> bool:
    """Return whether `file` has a name under which `compare`, `report` or `tune` stores runs."""
    from nash_bench.results.folder import SETTINGS
    from nash_bench.results.joining import JOINED
    from nash_bench.tuning.records import SEARCHES_FILE, TRIALS_FILE

    file = file.resolve()
    is_run = file.match("runs/case*.json")
    return is_run or file.name in (SETTINGS, JOINED, SEARCHES_FILE, TRIALS_FILE)


def check_outputs(out: Path, picture: Path, inputs: list[Path | None]) -> None:
    """Raise InputError unless `out` and `picture` are two paths that are safe to write.

    Each must be in a folder that exists, and must overwrite neither stored results nor one of the
    `inputs`. `picture` must end in .png, .svg or .pdf. Commands call this before any work, so that
    a mistake leaves neither file behind.
    """
    if picture.suffix.lower() not in _PICTURE_SUFFIXES:
        suffixes = ", ".join(_PICTURE_SUFFIXES)
        raise InputError(f"--picture must end in {suffixes}; {picture} does not.")
    try:
        is_one_file = out.resolve() == picture.resolve()
    except RuntimeError as error:
        raise InputError(f"{error}. Choose another name.") from error
    if is_one_file:
        raise InputError(f"--out and the picture would both be {out}. Change --out.")

    for flag, path in (("--out", out), ("--picture", picture)):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{flag} must be a file in a folder that exists; {path} is not.")
        if path.exists() and _is_result_file(path):
            raise InputError(f"{flag} would overwrite {path}, which holds results. Choose another.")
        if path.exists() and any(file and file.exists() and path.samefile(file) for file in inputs):
            raise InputError(f"{flag} would overwrite the input {path}. Choose another name.")
