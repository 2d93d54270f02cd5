"""Numbers and durations from text, with any decimal and thousands mark."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Integers, Reading, quote
from nash_env.readers.cells.shapes import Group, by_shape, shape_of
from nash_env.readers.cells.units import is_unit, time_unit

_NUMBER = re.compile(
    r"\s*'?(?:(?:[~≈]|ca\.|approx\.) ?)?"
    r"(?P<sign>[-+(]?)(?P<before>[^-+9.,]*?)\s*(?P<late_sign>[-+]?)"
    r"(?P<digits>(?:9[9., ']*9|9|(?=[.,]9))(?:[.,]9*)?(?:[eE][-+]?9{1,3})?)"
    r"\s*(?P<after>[^-9)]*?)\s*(?P<last_sign>[-)]?)\s*"
)
_SPELLINGS = {
    ".": re.compile(r"9*(?:\.9*)?(?:[eE][-+]?9+)?|9{1,3}(?:[, ']999)+(?:\.9*)?"),
    ",": re.compile(r"9*(?:,9*)?(?:[eE][-+]?9+)?|9{1,3}(?:[. ']999)+(?:,9*)?"),
}
_CLOCKED = re.compile(
    r"\s*(?:(?P<d>9{1,4})(?:\.|:(?=9+:99:)|\s*(?:d|days?),?\s*))?"
    r"(?P<h>9{1,5}):(?P<min>9{1,2})(?::(?P<s>9{1,2})(?:[.,]9+)?)?\s*h?\s*",
    re.IGNORECASE,
)
_WORDED = re.compile(
    r"\s*P?(?:(?P<d>9{1,4})\s*(?:d|j|tag)[^\W\dt]*[\s,.]*)?T?"
    r"(?:(?P<h>9{1,5})\s*(?:h|t|u|st)[^\W\d]*[\s,.:]*)?"
    r"(?:(?P<min>9{1,6})\s*(?:m[^\W\d]*[\s,.:]*|$))?(?:(?P<s>9{1,8})(?:\.9+)?\s*s[^\W\d]*\.?)?\s*",
    re.IGNORECASE,
)
_COUNT = re.compile(
    r" *(?:(?:h|he|hour|p|sp|q|qh) ?)?(?P<count>9{1,4})(?:[.,](?P<fraction>9))?[ab*]? *",
    re.IGNORECASE,
)
HOURS = {"d": 24.0, "h": 1.0, "min": 1 / 60, "s": 1 / 3600, "ms": 1 / 3_600_000}


@dataclass(frozen=True)
class Numbers:
    """`values` is NaN where a cell is no number. `labels` has the places of each unit in cells."""

    values: Floats
    labels: dict[str, list[Integers]]


@functools.lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(shape) if len(shape) < 60 else None
    if not match or (match["sign"] == "(") != (match["last_sign"] == ")"):
        return None
    labelled = all(not label.strip() or is_unit(label) for label in match.group("before", "after"))
    return match if labelled and _marks(match) else None


def _marks(match: re.Match[str]) -> list[str]:
    """The decimal marks with which the digits make sense."""
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(match["digits"])]


def is_number(cell: str) -> bool:
    return _match(shape_of(cell)) is not None


def _evidence(group: Group, match: re.Match[str]) -> tuple[str | None, bool]:
    """The decimal mark that these cells prove, and whether some could be read in two ways."""
    marks = _marks(match)
    written = next((mark for mark in marks if mark in match["digits"]), None)
    if len(marks) == 1:
        return marks[0], False
    # 0.125 has no thousands, whereas 1.125 may have.
    if written and any(cell[match.start("digits")] == "0" for cell in group.cells):
        return written, False
    return None, written is not None


def decimal_marks(columns: Iterable[Cells]) -> set[str]:
    """The decimal marks that columns of numbers prove."""
    matches = ((group, _match(group.shape)) for cells in columns for group in by_shape(cells))
    return {mark for group, match in matches if match and (mark := _evidence(group, match)[0])}


def read_numbers(
    cells: Cells, rows: Integers, reading: Reading, neighbours: Iterable[Cells] = ()
) -> Numbers:
    """Read a column. Where it leaves the decimal mark open, its `neighbours` may settle it."""
    groups = [(group, match) for group in by_shape(cells) if (match := _match(group.shape))]
    evidence = [_evidence(group, match) for group, match in groups]
    doubtful = [group for (group, _), (_, doubt) in zip(groups, evidence, strict=True) if doubt]
    given = reading.hints.decimal
    proven = {given} if given else {mark for mark, _ in evidence if mark}
    if doubtful and not proven:
        proven = decimal_marks(neighbours)
        # Between commas or in XML a point is decimal, unless 987 beside 1.234 suggests otherwise.
        pointed = all("," not in group.shape and m["digits"] != "999" for group, m in groups)
        in_xml = reading.layout.get("format", "").startswith("XML")
        if pointed and (in_xml or reading.layout.get("separator") == ","):
            proven = proven or {"."}
    if doubtful and len(proven) != 1:
        raise reading.error(
            f"cannot tell whether {quote(doubtful[0].cells[0])} in row "
            f"{rows[doubtful[0].places[0]]} has a decimal or a thousands mark. Name the decimal "
            f"mark with {reading.flag('decimal', '.')} or {reading.flag('decimal', ',')}"
        )
    if len(proven) == 1:
        reading.layout["decimal mark"] = min(proven)
    elif proven:
        reading.warn("Some numbers have a decimal point and some a decimal comma. Both are read.")

    numbers = Numbers(np.full(len(cells), np.nan), {})
    for (group, match), (own, _) in zip(groups, evidence, strict=True):
        mark = given or own or max(proven, default=".")
        if mark not in _marks(match):
            continue
        start, end = match.span("digits")
        thousands = set(match["digits"]) - set("9eE+-") - {mark}
        plain = str.maketrans(
            mark + "−", ".-", "".join(thousands) + "\xa0\u202f\u2009\t\n’" * bool(thousands)
        )
        signs = "".join(match.group("sign", "late_sign", "last_sign"))
        # One long text is translated much faster than its pieces.
        digits = "|".join([cell[start:end] for cell in group.cells]).translate(plain)
        values = np.array(digits.split("|"), dtype=float)
        numbers.values[group.places] = -values if signs.strip("+") else values
        if label := " ".join(match.group("before", "after")).strip():
            numbers.labels.setdefault(label, []).append(group.places)
    numbers.values[np.isinf(numbers.values)] = np.nan
    return numbers


def read_counts(cells: Cells) -> Floats:
    """The numbers of periods, such as "7", "H07" or "3B"; NaN where a cell has none."""
    counts = np.full(len(cells), np.nan)
    for group in by_shape(cells):
        if match := _COUNT.fullmatch(group.shape):
            whole = group.digits(match.span("fraction")) == 0
            counts[group.places] = np.where(whole, group.digits(match.span("count")), np.nan)
    return counts


def _match_duration(shape: str) -> re.Match[str] | None:
    if len(shape) > 60 or "9" not in shape or not shape.strip("9 "):
        return None
    return _CLOCKED.fullmatch(shape) or _WORDED.fullmatch(shape)


def is_duration(cell: str) -> bool:
    return is_number(cell) or _match_duration(shape_of(cell)) is not None


def read_hours(cells: Cells, rows: Integers, unit: str | None, reading: Reading) -> Floats:
    """Durations such as "1:58:09", "2h 5m" or a number of `unit`s, in hours."""
    hours = np.full(len(cells), np.nan)
    for group in by_shape(cells):
        if match := _match_duration(group.shape):
            total = sum(group.digits(match.span(part)) * HOURS[part] for part in match.groupdict())
            two_fields = match.re is _CLOCKED and not (match["s"] or match["d"])
            hours[group.places] = total / 60 if two_fields and unit in ("min", "s") else total
            if two_fields and unit in (None, "min") and not reading.hints.duration_unit:
                read, other = ("minutes:seconds", "h") if unit else ("hours:minutes", "min")
                reading.warn(
                    f"Durations are read as {read}. If that is wrong, set "
                    f"{reading.flag('duration-unit', other)}."
                )
    rest = np.flatnonzero(np.isnan(hours))
    if rest.size:
        numbers = read_numbers(cells[rest], rows[rest], reading)
        sizes = np.full(len(rest), HOURS[unit] if unit else np.nan)
        for label, places in numbers.labels.items():
            sizes[np.concatenate(places)] = HOURS.get(time_unit(label) or "", np.nan)
        if unit is None and np.nansum(np.abs(numbers.values[np.isnan(sizes)])):
            raise reading.error(
                f"cannot tell the unit of the duration {quote(reading.columns['duration'])}. "
                f"Name it with {reading.flag('duration-unit', 'h')}, min, s, ms or d."
            )
        hours[rest] = np.where(numbers.values == 0, 0, numbers.values * sizes)
    return hours
