"""Parse numbers and durations from text, with any decimal and thousands mark.

The patterns here are matched against the shapes of cells (see `shapes`), so a 9 in a pattern stands
for any digit.
"""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Cells, Integers, ReadContext, quote
from nash_env.readers.cells.shapes import ShapeGroup, group_by_shape, shape_of
from nash_env.readers.cells.units import is_unit, time_unit

# A number with any sign, and text before or after it: "-1,234.5", "~ 12 kWh", "€ 0,31" or "(5.2)".
_NUMBER = re.compile(
    r"\s*'?(?:(?:[~≈]|ca\.|approx\.) ?)?"
    r"(?P<sign>[-+(]?)(?P<before>[^-+9.,]*?)\s*(?P<late_sign>[-+]?)"
    r"(?P<digits>(?:9[9., ']*9|9|(?=[.,]9))(?:[.,]9*)?(?:[eE][-+]?9{1,3})?)"
    r"\s*(?P<after>[^-9)]*?)\s*(?P<last_sign>[-)]?)\s*"
)
# The valid digits for each decimal mark: "1,234.5" for a point, and "1.234,5" for a comma.
_SPELLINGS = {
    ".": re.compile(r"9*(?:\.9*)?(?:[eE][-+]?9+)?|9{1,3}(?:[, ']999)+(?:\.9*)?"),
    ",": re.compile(r"9*(?:,9*)?(?:[eE][-+]?9+)?|9{1,3}(?:[. ']999)+(?:,9*)?"),
}
# "1:58", "1:58:09", "2.01:58:09" or "2 days, 01:58:09".
_CLOCK_DURATION = re.compile(
    r"\s*(?:(?P<d>9{1,4})(?:\.|:(?=9+:99:)|\s*(?:d|days?),?\s*))?"
    r"(?P<h>9{1,5}):(?P<min>9{1,2})(?::(?P<s>9{1,2})(?:[.,]9+)?)?\s*h?\s*",
    re.IGNORECASE,
)
# "2h 5m", "1 day 3 hours" or "PT1H30M".
_WORDED_DURATION = re.compile(
    r"\s*P?(?:(?P<d>9{1,4})\s*(?:d|j|tag)[^\W\dt]*[\s,.]*)?T?"
    r"(?:(?P<h>9{1,5})\s*(?:h|t|u|st)[^\W\d]*[\s,.:]*)?"
    r"(?:(?P<min>9{1,6})\s*(?:m[^\W\d]*[\s,.:]*|$))?(?:(?P<s>9{1,8})(?:\.9+)?\s*s[^\W\d]*\.?)?\s*",
    re.IGNORECASE,
)
# "7", "H07", "SP 12", "7.0", or "3B" for the hour that is repeated when clocks go back.
_PERIOD_NUMBER = re.compile(
    r" *(?:(?:h|he|hour|p|sp|q|qh) ?)?(?P<count>9{1,4})(?:[.,](?P<fraction>9))?[ab*]? *",
    re.IGNORECASE,
)
#: The hours in each unit of duration.
HOURS_PER_UNIT = {"d": 24.0, "h": 1.0, "min": 1 / 60, "s": 1 / 3600, "ms": 1 / 3_600_000}
#: A number of this size or more is not taken for a measurement.
MAX_VALUE = 1e15


@dataclass(frozen=True)
class Numbers:
    """The numbers of a column, and the units that its cells state.

    Attributes:
        values: The number in each cell, or NaN where a cell holds none.
        unit_indices: For each unit written in cells, such as "kWh" in "12 kWh", the arrays of the
            indices of those cells.
    """

    values: Floats
    unit_indices: dict[str, list[Integers]]


@functools.lru_cache(maxsize=4096)
def _match_number(shape: str) -> re.Match[str] | None:
    """Return a match if a cell's `shape` is a number, with or without a unit, and otherwise None.

    `shape` is the cell's text with every digit replaced by 9. The match's group "digits" has the
    number without its sign, and "before" and "after" have any unit.
    """
    match = _NUMBER.fullmatch(shape) if len(shape) < 60 else None
    if not match or (match["sign"] == "(") != (match["last_sign"] == ")"):
        return None
    only_units = all(not text.strip() or is_unit(text) for text in match.group("before", "after"))
    return match if only_units and _possible_marks(match) else None


def _possible_marks(match: re.Match[str]) -> list[str]:
    """Return the decimal marks, "." or "," or both, with which the number in `match` is valid."""
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(match["digits"])]


def is_number(cell: str) -> bool:
    """Return whether `cell` holds a number, with or without a unit, such as "1.234,5 kWh"."""
    return _match_number(shape_of(cell)) is not None


def _decimal_evidence(group: ShapeGroup, match: re.Match[str]) -> tuple[str | None, bool]:
    """Return (proven mark, ambiguous) for the numbers in `group`, whose shape gave `match`.

    The first is the decimal mark that the cells prove, or None. The second is whether their values
    depend on which mark is decimal, as that of "1.125" does.
    """
    marks = _possible_marks(match)
    written_mark = next((mark for mark in marks if mark in match["digits"]), None)
    if len(marks) == 1:
        return marks[0], False
    # 0.125 has no thousands mark, whereas 1.125 may have one.
    if written_mark and any(cell[match.start("digits")] == "0" for cell in group.cells):
        return written_mark, False
    return None, written_mark is not None


def find_decimal_marks(columns: Iterable[Cells]) -> set[str]:
    """Return the decimal marks that the numbers in `columns` prove: none, ".", "," or both."""
    proven_marks = set()
    for cells in columns:
        for group in group_by_shape(cells):
            if match := _match_number(group.shape):
                mark, _ = _decimal_evidence(group, match)
                if mark:
                    proven_marks.add(mark)
    return proven_marks


def read_numbers(
    cells: Cells, rows: Integers, context: ReadContext, other_columns: Iterable[Cells] = ()
) -> Numbers:
    """Parse a column of `cells` as numbers, and record the decimal mark in `context.layout`.

    The result has each cell's value, NaN if it has none, and the units written in cells. If neither
    a hint nor the column shows the decimal mark, the numbers in `other_columns` may. Mixed marks
    add a warning. Raises `InputError` if a number remains ambiguous. `rows` has the row numbers,
    for that message.
    """
    groups = [
        (group, match) for group in group_by_shape(cells) if (match := _match_number(group.shape))
    ]
    evidence = [_decimal_evidence(group, match) for group, match in groups]
    marks = _settle_decimal_marks(groups, evidence, rows, context, other_columns)

    numbers = Numbers(np.full(len(cells), np.nan), {})
    for (group, match), (group_mark, _) in zip(groups, evidence, strict=True):
        mark = context.hints.decimal or group_mark or max(marks, default=".")
        if mark not in _possible_marks(match):
            continue
        numbers.values[group.indices] = _parse_group(group, match, mark)
        if unit_text := " ".join(match.group("before", "after")).strip():
            numbers.unit_indices.setdefault(unit_text, []).append(group.indices)
    numbers.values[np.isinf(numbers.values)] = np.nan
    return numbers


def _settle_decimal_marks(
    groups: list[tuple[ShapeGroup, re.Match[str]]],
    evidence: list[tuple[str | None, bool]],
    rows: Integers,
    context: ReadContext,
    other_columns: Iterable[Cells],
) -> set[str]:
    """Return the decimal marks of a column, from the hint, its own cells, or `other_columns`.

    The result holds ".", ",", both or neither. `groups` has the column's numbers by shape, and
    `evidence` each group's (proven mark or None, whether it is ambiguous). One mark is recorded in
    `context.layout`, and two cause a warning. Raises `InputError`, naming a row from `rows`, if
    some number is ambiguous and there is not exactly one mark.
    """
    ambiguous_groups = [
        group for (group, _), (_, ambiguous) in zip(groups, evidence, strict=True) if ambiguous
    ]
    hint = context.hints.decimal
    marks = {hint} if hint else {mark for mark, _ in evidence if mark}
    if ambiguous_groups and not marks:
        marks = find_decimal_marks(other_columns)
        # In comma-separated text and in XML a point is decimal, unless a whole number such as 987
        # beside 1.234 suggests that it marks thousands.
        point_fits = all(
            "," not in group.shape and match["digits"] != "999" for group, match in groups
        )
        in_xml = context.layout.get("format", "").startswith("XML")
        if point_fits and (in_xml or context.layout.get("separator") == ","):
            marks = marks or {"."}

    if ambiguous_groups and len(marks) != 1:
        example = ambiguous_groups[0]
        raise context.error(
            f"cannot tell whether {quote(example.cells[0])} in row "
            f"{rows[example.indices[0]]} has a decimal or a thousands mark. Name the decimal "
            f"mark with {context.flag('decimal', '.')} or {context.flag('decimal', ',')}"
        )
    if len(marks) == 1:
        context.layout["decimal mark"] = min(marks)
    elif marks:
        context.warn("Some numbers have a decimal point and some a decimal comma. Both are read.")
    return marks


def _parse_group(group: ShapeGroup, match: re.Match[str], decimal_mark: str) -> Floats:
    """Return the signed number in each cell of `group`, whose shape gave `match`.

    `decimal_mark` is "." or ",". Any other mark between the digits is dropped as a thousands mark.
    """
    start, end = match.span("digits")
    thousands_marks = "".join(set(match["digits"]) - set("9eE+-") - {decimal_mark})
    if thousands_marks:
        # The shape shows these characters as a plain space or apostrophe.
        thousands_marks += "\xa0\u202f\u2009\t\n’"
    to_plain = str.maketrans(decimal_mark + "−", ".-", thousands_marks)

    # One long text is translated much faster than its pieces.
    digits = "|".join([cell[start:end] for cell in group.cells]).translate(to_plain)
    values = np.array(digits.split("|"), dtype=float)
    signs = "".join(match.group("sign", "late_sign", "last_sign"))
    return -values if signs.strip("+") else values


def read_period_numbers(cells: Cells) -> Floats:
    """Return the period number in each cell, such as 7 for "7", "H07" or "7B", or NaN if none."""
    numbers = np.full(len(cells), np.nan)
    for group in group_by_shape(cells):
        if match := _PERIOD_NUMBER.fullmatch(group.shape):
            is_whole = group.read_integer(match.span("fraction")) == 0
            numbers[group.indices] = np.where(
                is_whole, group.read_integer(match.span("count")), np.nan
            )
    return numbers


def _match_duration(shape: str) -> re.Match[str] | None:
    """Return the match if a cell's `shape` is a duration like "1:58" or "2h 5m", or else None.

    `shape` is the cell's text with every digit replaced by 9. The match has the groups "d", "h",
    "min" and "s". A plain number does not match.
    """
    if len(shape) > 60 or "9" not in shape or not shape.strip("9 "):
        return None
    return _CLOCK_DURATION.fullmatch(shape) or _WORDED_DURATION.fullmatch(shape)


def is_duration(cell: str) -> bool:
    """Return whether `cell` could be a duration: a number, or text like "1:58" or "2h 5m"."""
    return is_number(cell) or _match_duration(shape_of(cell)) is not None


def read_hours(cells: Cells, rows: Integers, unit: str | None, context: ReadContext) -> Floats:
    """Return the duration in each cell in hours, or NaN where a cell is unreadable.

    Cells may be like "1:58:09" or "2h 5m", or numbers in `unit`: "d", "h", "min", "s", "ms", or
    None if unknown. "1:58" is hours and minutes, unless `unit` is "min" or "s". `context` gains a
    warning if that is in doubt, and any decimal mark. Raises `InputError` if a plain number has no
    unit or is ambiguous. `rows` has the row numbers, for messages.
    """
    hours = np.full(len(cells), np.nan)
    for group in group_by_shape(cells):
        match = _match_duration(group.shape)
        if not match:
            continue
        total = sum(
            group.read_integer(match.span(part)) * HOURS_PER_UNIT[part]
            for part in match.groupdict()
        )
        two_fields = match.re is _CLOCK_DURATION and not (match["s"] or match["d"])
        hours[group.indices] = total / 60 if two_fields and unit in ("min", "s") else total
        if two_fields and unit in (None, "min") and not context.hints.duration_unit:
            assumed, other_unit = ("minutes:seconds", "h") if unit else ("hours:minutes", "min")
            context.warn(
                f"Durations are read as {assumed}. If that is wrong, set "
                f"{context.flag('duration-unit', other_unit)}."
            )

    # The remaining cells may be plain numbers.
    unread = np.flatnonzero(np.isnan(hours))
    if unread.size:
        numbers = read_numbers(cells[unread], rows[unread], context)
        factors = np.full(len(unread), HOURS_PER_UNIT[unit] if unit else np.nan)
        for unit_text, indices in numbers.unit_indices.items():
            cell_unit = time_unit(unit_text) or ""
            factors[np.concatenate(indices)] = HOURS_PER_UNIT.get(cell_unit, np.nan)
        if unit is None and np.nansum(np.abs(numbers.values[np.isnan(factors)])):
            raise context.error(
                f"cannot tell the unit of the duration {quote(context.columns['duration'])}. "
                f"Name it with {context.flag('duration-unit', 'h')}, min, s, ms or d."
            )
        hours[unread] = np.where(numbers.values == 0, 0, numbers.values * factors)
    return hours
