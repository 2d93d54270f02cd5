"""The report of how a file was read, and the context that collects the report during reading."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.readers.hints import Hints

#: The cells of one column, as an array of strings.
Cells = NDArray[np.object_]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
#: The result of reading a file: `Records` or `Series`.
FileResult = TypeVar("FileResult", bound="Account")

_MAX_LISTED_CHOICES = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Account:
    """A report of how a file was read.

    Attributes:
        name: The file's name.
        columns: The header of the column from which each quantity, such as "energy", was read.
        layout: The encoding, separator, unit and so on.
        skipped: The number of rows that are not used, by reason.
        warnings: A message for every guess and oddity.
        skipped_rows: The invalid rows in words, such as "rows 4, 9", by reason. Rows that are valid
            but unwanted are counted in `skipped` and are not listed here.
    """

    name: str
    columns: dict[str, str] = field(default_factory=dict)
    layout: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped_rows: dict[str, str] = field(default_factory=dict)

    @property
    def remarks(self) -> list[str]:
        """The warnings, as a new list, without those that only say which rows were skipped."""
        skip_warnings = {_skip_warning(reason, rows) for reason, rows in self.skipped_rows.items()}
        return [warning for warning in self.warnings if warning not in skip_warnings]

    def _summary_fields(self) -> dict[str, Any]:
        """Return `name`, `columns`, `layout`, `skipped` and `warnings` in a dict, uncopied."""
        names = (attribute.name for attribute in fields(Account))
        return {name: getattr(self, name) for name in names if name != "skipped_rows"}


@dataclass
class Specification:
    """The facts that a specified format (NEM12, ENTSO-E or Green Button) settles about a file.

    In such a format, each row is one interval of one channel and states whether it is import or
    export, so the reader need not guess.

    Attributes:
        applies: Whether the file is in such a format.
        zone: The time zone of the file's times, if the format fixes one and does not write it.
        value_headers: The headers of the columns of values. Other numeric columns are labels.
    """

    applies: bool = False
    zone: dt.tzinfo | None = None
    value_headers: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadContext(Account):
    """The user's hints for one file, and the `Account` that every step of reading adds to.

    Attributes:
        hints: The user's overrides for the reader's guesses.
        series_kind: "price" or "load" if the file is read as a fleet's prices or base load, and
            otherwise "".
        format_zones: The time zones that the file's format attaches to its columns, as Parquet
            does.
        repeated_header_rows: The numbers of the rows at which the file's header appears again.
        specification: The facts that the file's format settles.
    """

    hints: Hints
    series_kind: str = ""
    format_zones: list[dt.tzinfo] = field(default_factory=list)
    repeated_header_rows: list[int] = field(default_factory=list)
    specification: Specification = field(default_factory=Specification)

    def follow_specification(self, name: str, zone: dt.tzinfo | None = None) -> None:
        """Record that the file is in the specified format `name`, which may fix its time `zone`.

        `name`, such as "NEM12", is stored as `layout["format"]`. `specification.applies` becomes
        True, which turns off some of the reader's guesses, and `specification.zone` becomes `zone`.
        """
        self.layout["format"] = name
        self.specification.applies = True
        self.specification.zone = zone

    def list_choices(self, column: str, values: Iterable[str]) -> None:
        """Set `layout[column]` to a text of the first 8 distinct `values`, if there are several.

        `values` are the cells of the column with that header. The list shows the user what the hint
        `where` can select.
        """
        distinct = list(dict.fromkeys(values))
        if len(distinct) > 1:
            ellipsis = ", …" if len(distinct) > _MAX_LISTED_CHOICES else ""
            self.layout[column] = ", ".join(distinct[:_MAX_LISTED_CHOICES]) + ellipsis

    @property
    def where_conditions(self) -> tuple[str, ...]:
        """The "COLUMN=VALUE" conditions of the hint `where`; empty if the hint is not set."""
        return self.hints._conditions

    def build_result(self, result_class: type[FileResult], **content: Any) -> FileResult:
        """Return a new `result_class`, `Records` or `Series`, with the fields in `content`.

        It also gets this context's file name, columns, layout, skipped rows and warnings, uncopied.
        """
        return result_class(**self._summary_fields(), skipped_rows=self.skipped_rows, **content)

    def flag(self, name: str, value: str) -> str:
        """Return the command-line text that sets the hint `name` to `value` for this file.

        Examples are "--unit kWh", and for a fleet's prices "--price-option decimal=.".
        """
        if not self.series_kind or name == "timezone":
            return f"--{name} {value}"
        if name in ("column", "unit"):
            return f"--{self.series_kind}-{name} {value}"
        return f"--{self.series_kind}-option {name}={value}"

    def error(self, message: str) -> InputError:
        """Return an `InputError` with the file's name before `message`, for the caller to raise."""
        return InputError(f"{self.name}: {message}")

    def warn(self, message: str) -> None:
        """Append `message` to `warnings`, unless it is already there. Nothing is printed."""
        if message not in self.warnings:
            self.warnings.append(message)

    def skip_invalid(self, reason: str, rows: Integers | list[int]) -> None:
        """Record the row numbers `rows` as skipped for `reason`, and name them in a warning.

        This replaces any earlier entry for `reason` in `skipped` and `skipped_rows`. Does nothing
        if `rows` is empty.
        """
        if len(rows):
            self.skipped_rows[reason] = name_rows(rows)
            self.skipped[reason] = len(rows)
            self.warn(_skip_warning(reason, self.skipped_rows[reason]))

    def count_unwanted(self, reason: str, count: int) -> None:
        """Add `count` rows to `skipped[reason]`, without a warning.

        This is for rows that are valid but not wanted, which are no sign of a misread file.
        """
        if count:
            self.skipped[reason] = self.skipped.get(reason, 0) + int(count)

    def select_valid(self, rows: Integers, faults: dict[str, Mask]) -> Mask:
        """Return a mask of the `rows` that have no fault, and record the other rows as skipped.

        `rows` holds row numbers, and `faults` maps a reason to a mask over those rows. A row is
        counted under its first fault only, and each reason that occurs adds a warning. Raises
        `InputError` if no row is valid.
        """
        valid = np.ones(len(rows), dtype=bool)
        for reason, faulty in faults.items():
            self.skip_invalid(reason, rows[valid & faulty])
            valid &= ~faulty
        if not valid.any():
            advice = "Correct those rows, or check that the right columns are read."
            raise self.error(" ".join(["no row can be used.", *self.warnings, advice]))
        return valid


def _skip_warning(reason: str, rows: str) -> str:
    """Return the text of the warning that `rows`, such as "rows 4, 9", are skipped for `reason`."""
    return f"Skipped, {reason}: {rows}."


def name_rows(rows: Integers | list[int], max_listed: int = 5) -> str:
    """Return row numbers as a phrase, such as "row 4" or "rows 4, 9, 11, 12, 20 and 31 more".

    The numbers are sorted, repeats are dropped, and at most `max_listed` are written out.
    """
    rows = np.unique(rows)  # A number can repeat, since one row may hold a whole day's values.
    noun = "rows" if len(rows) > 1 else "row"
    listed = ", ".join(str(row) for row in rows[:max_listed])
    more = f" and {len(rows) - max_listed:,} more" if len(rows) > max_listed else ""
    return f"{noun} {listed}{more}"


def quote(text: object, max_length: int = 60) -> str:
    """Return a user's `text` in quotes for a message, with control codes escaped.

    Anything after the first `max_length` characters is replaced by "…".
    """
    full_text = str(text)
    return repr(full_text if len(full_text) <= max_length else full_text[:max_length] + "…")
