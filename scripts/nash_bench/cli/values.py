"""Parsing the values of flags as people type them: lists with commas, 1e4 for 10000, seeds 5-9."""

import os
import re
from collections.abc import Callable
from decimal import Decimal, DecimalException
from typing import TypeVar

from nash_bench.sweeps.sweep import MAX_SEEDS
from nash_env import InputError

Value = TypeVar("Value")
#: A whole number may have at most this many digits, so that 1e999999 is not expanded.
_MAX_DIGITS = 18


def split_names(texts: list[str] | None) -> list[str] | None:
    """Split the `texts` of a repeatable flag at commas into one list, or return None for no texts.

    A text that is the name of an existing file is not split, since a name may hold a comma.
    """
    if not texts:
        return None
    # Path.is_file would raise for a list that is too long to be a name.
    lists = [[text] if os.path.isfile(text) else text.split(",") for text in texts]  # noqa: PTH113
    return [part.strip() for parts in lists for part in parts if part.strip()]


def parse_list(
    texts: list[str] | None, parse: Callable[[str], Value], flag: str, expected: str
) -> list[Value] | None:
    """Split the `texts` given for `flag` at commas, and return what `parse` makes of each part.

    The result is None for no texts. If `parse` raises ValueError, an InputError says that the flag
    takes `expected`, a phrase. Digits with a leading zero after the first part, as in 1,000 or
    0,05, raise InputError too.
    """
    parts = split_names(texts)
    if parts is None:
        return None
    if any(re.fullmatch(r"0\d+", part) for part in parts[1:]):
        raise InputError(
            f"In {flag}, a comma parts values. Write 1000 and 0.05, not 1,000 or 0,05."
        )
    try:
        return [parse(part) for part in parts]
    except ValueError:
        raise InputError(f"{flag} takes {expected}, not {','.join(parts)!r}.") from None


def whole_number(text: str) -> int:
    """Parse a whole number such as 10000, 10_000 or 1e4, or raise ValueError.

    A number such as 1.000 is refused, because its point might mark thousands.
    """
    try:
        number = Decimal(text)
        if (
            number.adjusted() < _MAX_DIGITS
            and number == int(number)
            and not re.fullmatch(r"[\d.]*\.\d*", text)
        ):
            return int(number)
    except (DecimalException, OverflowError):
        pass
    raise ValueError(text)


def parse_rounds(text: str | None) -> int | None:
    """Parse the value of --rounds as a whole number, or raise InputError. None stays None."""
    try:
        return None if text is None else whole_number(text)
    except ValueError:
        raise InputError(
            f"--rounds takes one whole number, such as 10000 or 1e4, not {text!r}."
        ) from None


def parse_seeds(text: str | None) -> int | list[int] | None:
    """Parse the value of --seeds, or raise InputError. None stays None.

    One number, such as "20", gives an int: how many seeds to run. A text with a comma or a dash,
    such as "3,7" or "100-119", gives the list of the seeds themselves.
    """
    if text is None:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},[1-9]\d\d", text):
        as_one_number = text.replace(",", "")
        as_two_numbers = text.replace(",", ", ")
        raise InputError(
            f'--seeds {text} may be one number or two. Write {as_one_number} or "{as_two_numbers}".'
        )

    expected = "how many to run, such as 20, or the seeds themselves, such as 0,1,2 or 100-119"
    ranges = parse_list([text], _parse_range, "--seeds", expected) or []
    if len(ranges) == 1 and not re.search("[,-]", text):
        return ranges[0].start
    if sum(map(len, ranges)) > MAX_SEEDS:
        raise InputError(
            f"--seeds names more seeds than the limit of {MAX_SEEDS:,}. Give a shorter range."
        )
    return [seed for seed_range in ranges for seed in seed_range]


def _parse_range(text: str) -> range:
    """Parse "5-9" or "5" as a range that includes its end.

    Raises ValueError if an end is not a whole number, or if the range is empty, as in "9-5".
    """
    first, dash, last = text.partition("-")
    parsed = range(whole_number(first), whole_number(last if dash else first) + 1)
    if not parsed:
        raise ValueError(text)
    return parsed
