"""The values of flags, as people type them: lists with commas, 1e4 for 10000, seeds 5-9."""

import os
import re
from collections.abc import Callable
from decimal import Decimal, DecimalException
from typing import TypeVar

from nash_bench.sweeps.sweep import MOST_SEEDS
from nash_env import InputError

Value = TypeVar("Value")


def names(given: list[str] | None) -> list[str] | None:
    """Given with commas, or by repeating the flag. A file's name may hold a comma."""
    if not given:
        return None
    # Path.is_file would raise for a list that is too long to be a name.
    lists = [[text] if os.path.isfile(text) else text.split(",") for text in given]  # noqa: PTH113
    return [part.strip() for parts in lists for part in parts if part.strip()]


def numbers(
    given: list[str] | None, read: Callable[[str], Value], flag: str, kind: str
) -> list[Value] | None:
    """As `names`, each through `read`. `kind` says what they must be."""
    if (parts := names(given)) is None:
        return None
    if any(re.fullmatch(r"0\d+", part) for part in parts[1:]):
        raise InputError(
            f"In {flag}, a comma parts values. Write 1000 and 0.05, not 1,000 or 0,05."
        )
    try:
        return [read(part) for part in parts]
    except ValueError:
        raise InputError(f"{flag} takes {kind}, not {','.join(parts)!r}.") from None


def whole(text: str) -> int:
    """A whole number such as 10000, 10_000 or 1e4. With a point, 1.000 might be a thousand."""
    try:
        number = Decimal(text)
        if (
            number.adjusted() < 18
            and number == int(number)
            and not re.fullmatch(r"[\d.]*\.\d*", text)
        ):
            return int(number)
    except (DecimalException, OverflowError):
        pass
    raise ValueError(text)


def rounds(given: str | None) -> int | None:
    try:
        return None if given is None else whole(given)
    except ValueError:
        raise InputError(
            f"--rounds takes one whole number, such as 10000 or 1e4, not {given!r}."
        ) from None


def seeds(given: str | None) -> int | list[int] | None:
    """One number is how many. Anything with a comma or a dash is the seeds themselves."""
    if given is None:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},[1-9]\d\d", given):
        one, two = given.replace(",", ""), given.replace(",", ", ")
        raise InputError(f'--seeds {given} may be one number or two. Write {one} or "{two}".')
    kind = "how many to run, such as 20, or the seeds themselves, such as 0,1,2 or 100-119"
    spans = numbers([given], _span, "--seeds", kind) or []
    if len(spans) == 1 and not re.search("[,-]", given):
        return spans[0].start
    if sum(map(len, spans)) > MOST_SEEDS:
        raise InputError(f"--seeds names more seeds than the limit of {MOST_SEEDS:,}.")
    return [seed for span in spans for seed in span]


def _span(text: str) -> range:
    first, dash, last = text.partition("-")
    if not (found := range(whole(first), whole(last if dash else first) + 1)):
        raise ValueError(text)
    return found
