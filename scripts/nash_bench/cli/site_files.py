"""What `fleet` and `replay` share: the flags for a site's files, reading them, and the outputs."""

import inspect
import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nash_bench.cli.reading import show_file
from nash_bench.report.terminal import say
from nash_env import InputError
from nash_env.fleets import Hints, Records, Series, read_load, read_prices, read_records
from nash_env.system.storage import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")
#: For the keywords of the model, what each flag's help says and what it calls the value.
MODEL_FLAGS = {
    "period": ("15, 30 or 60.", "MINUTES"),
    "power": ("A charger's power.", "KW"),
    "slope": ("Rise of a kWh's price per kW.", "MONEY"),
    "wear": ("Wear per kWh² in a period.", "MONEY"),
    "base_load_scale": ("Multiplies the base load.", "FACTOR"),
    "max_energy": ("Leave out larger stays.", "KWH"),
    "max_skipped": ("Stop if more of a file is skipped.", "SHARE"),
}


def _series(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading prices and base load")


Settings = Annotated[
    list[str] | None,
    _series(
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
    price_column: Annotated[str | None, _series("The column of prices.", "NAME")] = None,
    price_unit: Annotated[str | None, _series("Such as EUR/MWh or ct/kWh.", "UNIT")] = None,
    price_option: Settings = None,
    load_column: Annotated[str | None, _series("The column of base load.", "NAME")] = None,
    load_unit: Annotated[str | None, _series("Such as kW, MW, or kWh a step.", "UNIT")] = None,
    load_option: Settings = None,
) -> tuple[Records, Series | None, Series | None]:
    """Read a site's records, prices and base load, and print how each was understood."""
    price_hints = Hints(column=price_column, unit=price_unit).with_settings(price_option or ())
    load_hints = Hints(column=load_column, unit=load_unit).with_settings(load_option or ())
    if prices is None and price_hints != Hints():
        raise InputError("The --price-… options need a file. Give it with --prices.")
    if base_load is None and (load_hints != Hints() or base_load_scale != 1):
        raise InputError("The options for the base load need a file. Give it with --base-load.")
    local = [f"timezone={hints.timezone}"] if hints.timezone else []

    records = read_records(file, hints)
    show_file(records)
    price_series = read_prices(prices, price_hints.with_settings(local)) if prices else None
    load_series = read_load(base_load, load_hints.with_settings(local)) if base_load else None
    for series in filter(None, (price_series, load_series)):
        say()
        show_file(series)
    return records, price_series, load_series


SERIES_FLAGS = [
    flag
    for flag in inspect.signature(read_files).parameters.values()
    if flag.kind is flag.KEYWORD_ONLY
]


def show_assumptions(slope: float, wear: float, power: float, currency: str | None) -> None:
    """Print the three numbers of the model that no file holds."""
    say(
        f"\nAssumed, and not read from the files{f' ({currency})' if currency else ''}:\n"
        f"  --slope {slope:g}: what each kW of load adds to the price of a kWh. If your "
        "tariff does not rise with the load, read the spot bill, and try --slope 0.\n"
        f"  --wear {wear:g}: what a car pays per kWh² in a period. It spreads the charging "
        "too, so with no slope and less wear the peak can rise.\n"
        f"  --power {power:g}: a charger's kW."
    )


def save_picture(figure: "Figure", path: Path) -> None:
    """Write `figure`, whole or not at all, in the format that `path` ends in."""
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, image.getvalue())


def _is_of_an_experiment(file: Path) -> bool:
    """Tell whether `file` is one in which `compare`, `report` or `tune` keeps its runs."""
    from nash_bench.results.folder import SETTINGS
    from nash_bench.results.joining import JOINED
    from nash_bench.tuning.records import SEARCHES_FILE, TRIALS_FILE

    file = file.resolve()
    is_run = file.match("runs/case*.json")
    return is_run or file.name in (SETTINGS, JOINED, SEARCHES_FILE, TRIALS_FILE)


def check_outputs(out: Path, picture: Path, inputs: list[Path | None]) -> None:
    """Refuse before any work, so that a mistake leaves neither file behind."""
    if picture.suffix.lower() not in _PICTURES:
        raise InputError(f"--picture must end in {', '.join(_PICTURES)}; {picture} does not.")
    try:
        is_one_file = out.resolve() == picture.resolve()
    except RuntimeError as error:
        raise InputError(f"{error}. Choose another name.") from error
    if is_one_file:
        raise InputError(f"--out and the picture would both be {out}. Change --out.")
    for flag, path in (("--out", out), ("--picture", picture)):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{flag} must be a file in a folder that exists; {path} is not.")
        if path.exists() and _is_of_an_experiment(path):
            raise InputError(f"{flag} would overwrite {path}, which holds results. Choose another.")
        if path.exists() and any(one and one.exists() and path.samefile(one) for one in inputs):
            raise InputError(f"{flag} would overwrite the input {path}. Choose another name.")
