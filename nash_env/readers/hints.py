"""The hints with which a user describes a file, where the reader would otherwise guess or stop."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from nash_env.errors import InputError, require_known

# The allowed values of each hint that is a choice among a few.
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd", "swapped"),
    "running_total": ("yes", "no"),
    "production": ("subtract", "add"),
    "decimal": (".", ","),
    "time_marks": ("start", "end"),
    "duration_unit": ("d", "h", "min", "s", "ms"),
}
_MINUTES_PER_DAY = 1440
# A plus that joins two names, as in "Date+Time", but not the one in "UTC+1" or in "Energy (A+)".
_JOINING_PLUS = re.compile(r"(?i)(?<!utc)(?<!gmt)\+(?![^(\[]*[)\]])")


def split_joined_names(hint: str) -> list[str]:
    """Return the column names that a `hint` such as "A+B" joins, or its one name in a list.

    A plus inside brackets, or after UTC or GMT, is part of a name.
    """
    return [name.strip() for name in _JOINING_PLUS.split(hint)]


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Overrides for the reader's guesses. Each is the flag of `nash-env inspect` of that name.

    A column is given by its header, by words that only its header has, or by its number from 1.

    Attributes:
        column: The energy of charging records, or the values of a series. "A+B" adds columns.
        unit: That column's unit, such as "Wh", "MW" or "EUR/MWh".
        start_column: The plug-in time, or the time of a series. "Date+Time" joins two columns,
            and "Year+Month+Day" or "Year+Month+Day+Time" more.
        end_column: The plug-out time, or the end of a series' interval.
        duration_column: The length of a stay, in place of its end.
        duration_unit: "d", "h", "min", "s" or "ms".
        date_order: "dmy", "mdy" or "ymd"; or "swapped", if dates up to the 12th have day and month
            swapped.
        decimal: The decimal mark, "." or ",".
        timezone: The local time zone, such as "Europe/Oslo". Times that state none are in it.
        written_in: The zone of the file's times, where that is not the local one.
        where: "COLUMN=VALUE", or several, to keep only those rows. A row must have one of the
            values of each column named.
        encoding: The text encoding, such as "cp1252".
        separator: The character between cells, or "tab".
        sheet: The name of a workbook's sheet, or of a list in JSON or XML.
        header_row: The number of the row that names the columns, or 0 if none does.
        member: The name of a file in a zip.
        time_marks: Whether a series' times mark the "start" or the "end" of their intervals.
        step: The minutes that each of a day's numbered periods lasts.
        running_total: Whether a series holds a meter's readings, "yes" or "no".
        production: Whether to "subtract" from a load the columns or rows that speak of production
            or export, or to "add" them as any others. If none does, "subtract" negates all.

    >>> import tempfile
    >>> from nash_env import fleets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = fleets.write_sample(folder)[0]
    ...     records = fleets.read_records(file, Hints(timezone="Europe/Oslo"))
    >>> str(records.stays["start"].dt.tz)
    'Europe/Oslo'
    """

    column: str | None = None
    unit: str | None = None
    start_column: str | None = None
    end_column: str | None = None
    duration_column: str | None = None
    duration_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    written_in: str | None = None
    where: str | Sequence[str] | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    member: str | None = None
    time_marks: str | None = None
    step: int | None = None
    running_total: str | None = None
    production: str | None = None

    def __post_init__(self) -> None:
        """Raise `InputError` for an invalid hint, and store a sequence in `where` as a tuple."""
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in (None, *choices):
                allowed = " or ".join(map(repr, choices))
                raise InputError(f"{name.replace('_', '-')} must be {allowed}, not {value!r}.")
        if self.separator not in (None, "tab", "\\t") and (
            len(str(self.separator)) != 1 or self.separator in ('"', "\r", "\n")
        ):
            raise InputError(f"separator must be one character or 'tab', not {self.separator!r}.")
        if not isinstance(self.where, str | None):
            object.__setattr__(self, "where", tuple(self.where) or None)
        for condition in self._conditions:
            if "=" not in condition:
                raise InputError(f"where must read COLUMN=VALUE, not {condition!r}.")
        if self.header_row is not None and self.header_row < 0:
            raise InputError(f"header-row must be 0 or more, not {self.header_row}.")
        if self.step is not None and (self.step < 1 or _MINUTES_PER_DAY % self.step):
            raise InputError(f"step must be minutes that divide a day, not {self.step}.")
        if self.end_column and self.duration_column:
            raise InputError("Give either end-column or duration-column, not both.")

    @property
    def _conditions(self) -> tuple[str, ...]:
        """The "COLUMN=VALUE" conditions in `where`, as a tuple that is empty if there are none."""
        return (self.where,) if isinstance(self.where, str) else tuple(self.where or ())

    def with_settings(self, settings: Iterable[str]) -> Self:
        """Return a copy of these hints, changed by `settings` such as "date-order=dmy".

        A "where" setting adds a condition to the existing ones. Any other replaces the hint. Raises
        `InputError` for an unknown name or an invalid value.
        """
        names = [field.name.replace("_", "-") for field in dataclasses.fields(self)]
        hints = self
        for setting in settings:
            name, equals, text = setting.partition("=")
            require_known("setting", [name], names)
            takes_integer = name in ("header-row", "step")
            if not equals or (takes_integer and not text.isdecimal()):
                raise InputError(f"The setting {setting!r} must read {name}=VALUE.")
            value: object = int(text) if takes_integer else text
            if name == "where" and hints.where:
                value = (*hints._conditions, text)
            hints = dataclasses.replace(hints, **{name.replace("-", "_"): value})  # type: ignore[arg-type]
        return hints
