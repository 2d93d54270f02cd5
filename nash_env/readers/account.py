"""One file being read: the user's hints, and all that the reader has to say about it."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from nash_env.errors import InputError
from nash_env.readers.hints import Hints

Cells = NDArray[np.object_]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
File = TypeVar("File", bound="Account")


@dataclass(frozen=True, eq=False, kw_only=True)
class Account:
    """How a file was read.

    Attributes:
        name: The file's name.
        columns: The header behind each thing that was read.
        layout: The encoding, separator, unit and so on.
        skipped: The number of rows that are not used, by reason.
        warnings: Every guess and oddity.
        skipped_rows: Which of those rows are not valid, in words, by reason.
    """

    name: str
    columns: dict[str, str] = field(default_factory=dict)
    layout: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped_rows: dict[str, str] = field(default_factory=dict)

    @property
    def remarks(self) -> list[str]:
        """The warnings that say more than `skipped_rows` does."""
        skips = {_skip_warning(*skip) for skip in self.skipped_rows.items()}
        return [warning for warning in self.warnings if warning not in skips]

    def _account(self) -> dict[str, Any]:
        names = (part.name for part in fields(Account) if part.name != "skipped_rows")
        return {name: getattr(self, name) for name in names}


@dataclass
class Specification:
    """What a named format settles. Its rows are intervals of channels, and say their direction.

    Attributes:
        followed: whether the file is in such a format.
        clock: the zone of its times, where the format fixes one and leaves it unwritten.
        values: the headers of the columns that hold its values. Other numbers are labels.
    """

    followed: bool = False
    clock: dt.tzinfo | None = None
    values: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reading(Account):
    """Passed through every step. `role` is "price" or "load" for a fleet's further files.

    `named_zones` are those that the file's format gives its times, and `headers` the rows at which
    its header comes again.
    """

    hints: Hints
    role: str = ""
    named_zones: list[dt.tzinfo] = field(default_factory=list)
    headers: list[int] = field(default_factory=list)
    specification: Specification = field(default_factory=Specification)

    def follow_specification(self, name: str, clock: dt.tzinfo | None = None) -> None:
        """Note that the file is in the format `name`, whose times may be on a fixed `clock`."""
        self.layout["format"] = name
        self.specification.followed, self.specification.clock = True, clock

    def list_choices(self, column: str, values: Iterable[str]) -> None:
        """Show in the layout which `values` the hint `where` can choose among, if several."""
        distinct = list(dict.fromkeys(values))
        if len(distinct) > 1:
            self.layout[column] = ", ".join(distinct[:8]) + (", …" if distinct[8:] else "")

    @property
    def conditions(self) -> tuple[str, ...]:
        """Each COLUMN=VALUE of the hint `where`."""
        return self.hints._conditions

    def result(self, kind: type[File], **content: Any) -> File:
        """The file's `content`, with this account of it."""
        return kind(**self._account(), skipped_rows=self.skipped_rows, **content)

    def flag(self, name: str, value: str) -> str:
        """What to type to give this file the hint `name`."""
        if not self.role or name == "timezone":
            return f"--{name} {value}"
        if name in ("column", "unit"):
            return f"--{self.role}-{name} {value}"
        return f"--{self.role}-option {name}={value}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def skip(self, reason: str, rows: Integers | list[int]) -> None:
        """Count these rows under `reason`, and name them in a warning."""
        if len(rows):
            self.skipped[reason], self.skipped_rows[reason] = len(rows), name_rows(rows)
            self.warn(_skip_warning(reason, self.skipped_rows[reason]))

    def pass_over(self, reason: str, count: int) -> None:
        """Count rows that are sound but not wanted, and so are no sign of a misreading."""
        if count:
            self.skipped[reason] = self.skipped.get(reason, 0) + int(count)

    def keep(self, rows: Integers, faults: dict[str, Mask]) -> Mask:
        """The rows with none of `faults`. Each other row is counted under its first one."""
        kept = np.ones(len(rows), dtype=bool)
        for reason, faulty in faults.items():
            self.skip(reason, rows[kept & faulty])
            kept &= ~faulty
        if not kept.any():
            raise self.error(" ".join(["no row can be used.", *self.warnings]))
        return kept


def _skip_warning(reason: str, rows: str) -> str:
    return f"Skipped, {reason}: {rows}."


def name_rows(rows: Integers | list[int], most: int = 5) -> str:
    """Such as "row 4" or "rows 4, 9, 11, 12, 20 and 31 more"."""
    rows = np.unique(rows)  # a row may hold a whole day's values
    first = ", ".join(str(row) for row in rows[:most])
    more = f" and {len(rows) - most:,} more" if len(rows) > most else ""
    return f"row{'s' * (len(rows) > 1)} {first}{more}"


def quote(text: object, most: int = 60) -> str:
    """A user's text as it appears in a message: short, and with no control characters."""
    shown = str(text)
    return repr(shown if len(shown) <= most else shown[:most] + "…")
