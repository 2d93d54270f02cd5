"""Checks on the files of a result folder, so that a damaged file is refused and never misread.

A checksum catches any change. Earlier releases wrote no checksums, so the structure of each file is
checked as well. The messages here are clauses about the file. Callers put them in brackets, after
the file's name and before their advice.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any

from nash_bench.results.runs import (
    COSTS_OF_PLAY,
    MEASURES,
    RULES,
    YARDSTICKS,
    Run,
    checkpoints,
    decode_array,
)

#: The exceptions that reading a damaged file may raise.
DAMAGE_ERRORS = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    EOFError,
    RecursionError,
)
#: Every release has stored these measures.
_ALWAYS_STORED = ("relative_error", "nash_gap", "social_cost", "infeasible_share")
#: The keys of `Run.limits` that hold one number for each shared limit.
_LIMIT_LISTS = ("bounds", "usage", "equilibrium_usage", "equilibrium_tolls")
#: The keys that every release has stored for a case and for a learner, with their values' types.
_CASE_TYPES = {"game": str, "agents": int, "cost_noise": int | float, "drawn_by_seed": bool}
_LEARNER_TYPES = {"name": str, "knows": str, "options": list}


def checksum(content: object) -> str:
    """Return 16 hex digits that digest the JSON values in `content`, whatever their keys' order."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def file_checksum(content: bytes) -> str:
    """Return the first 16 hex digits of the SHA-256 digest of a file's `content`."""
    return hashlib.sha256(content).hexdigest()[:16]


def require(condition: object, message: str) -> None:
    """Raise ValueError with `message` unless `condition` is true."""
    if not condition:
        raise ValueError(message)


def describe_damage(error: Exception) -> str:
    """Return a clause that says what is wrong with a file whose reading raised `error`."""
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)


def check_record(record: Mapping[str, Any]) -> None:
    """Raise one of `DAMAGE_ERRORS` unless `record` has the keys and types of a settings.json."""
    sweep = record["sweep"]
    require(isinstance(record["command"], str), "its command is not a string")
    require(isinstance(record["versions"], dict), "its versions are not a table")
    require(
        type(sweep["rounds"]) is int and sweep["rounds"] > 0,
        "its number of rounds is not a whole number above 0",
    )
    require(
        sweep["seeds"] and all(type(seed) is int for seed in sweep["seeds"]),
        "its seeds are missing or are not whole numbers",
    )
    for axis, types in (("cases", _CASE_TYPES), ("learners", _LEARNER_TYPES)):
        require(isinstance(sweep[axis], list) and sweep[axis], f"it has no {axis}")
        for entry in sweep[axis]:
            for key, expected_type in types.items():
                require(isinstance(entry[key], expected_type), f"{key} is of the wrong type")


def read_run(stored: Mapping[str, Any], settings: Mapping[str, Any]) -> Run:
    """Return the `Run` whose fields are the `stored` JSON values, in a sweep with `settings`.

    Raises one of `DAMAGE_ERRORS` if the values are damaged.
    """
    run = Run(**stored)
    require(
        all(type(number) is int and number >= 0 for number in run.key),
        "its case, learner or seed is not a whole number of at least 0",
    )
    n_planned = len(checkpoints(settings["rounds"], settings["cases"][run.case]))

    require(isinstance(run.measures, dict), "it has no measures")
    require(
        set(_ALWAYS_STORED) <= run.measures.keys() <= set(MEASURES),
        "it lacks a measure or has an unknown one",
    )
    n_reached = len(run.measures["nash_gap"])
    require(
        isinstance(run.failure, str | None) and run.failure != "",
        "its reason for failing is empty or is not a string",
    )
    require(
        n_reached < n_planned if run.failure else n_reached == n_planned,
        "its number of measured rounds does not fit the sweep",
    )
    for name, curve in run.measures.items():
        require(
            _is_number_list(curve, allow_none=True) and len(curve) == n_reached,
            f"its {name} is damaged",
        )

    require(_is_number_list([run.seconds]), "its time is not a number")
    require(
        _is_number_list(run.load) and _is_number_list(run.equilibrium_load), "its load is damaged"
    )
    require(len(run.load) == len(run.equilibrium_load), "its loads differ in length")
    require(
        isinstance(run.saw, str) and run.saw.startswith("bill"),
        'its entry "saw" does not begin with "bill"',
    )
    require(isinstance(run.proven_unique, bool | None), "proven_unique is not true, false or null")
    _check_optional_parts(run, n_reached)
    return run


def _check_optional_parts(run: Run, n_reached: int) -> None:
    """Check the limits, training, yardsticks, policy and actions of a `run`, where it has them.

    `n_reached` is the number of checkpoints that the run reached. Raises one of `DAMAGE_ERRORS` if
    a part is damaged.
    """
    if run.limits is not None:
        lists = [*(run.limits[name] for name in _LIMIT_LISTS), *run.limits["tolls"]]
        lists_match = all(_is_number_list(row) and len(row) == len(lists[0]) for row in lists)
        require(lists_match and len(run.limits["tolls"]) >= n_reached, "its limits are damaged")
        require(isinstance(run.limits["capacity"], bool), "its limits are damaged")

    if run.training is not None:
        counts = run.training["copies"], run.training["rounds"]
        require(
            isinstance(run.training["shares_network"], bool | None)
            and all(type(count) is int for count in counts),
            "its record of training is damaged",
        )

    if run.yardsticks is not None:
        # Earlier releases did not store worst_peak, the last of these measures.
        measures = COSTS_OF_PLAY if "worst_peak" in run.measures else COSTS_OF_PLAY[:2]
        for name in YARDSTICKS:
            for measure in measures:
                curve = run.yardsticks[name][measure]
                require(
                    _is_number_list(curve, allow_none=True)
                    and (run.failure or len(curve) == n_reached),
                    f"its figures for {name} are damaged",
                )
        paid_off = [run.yardsticks[rule]["paid_off"] for rule in RULES]
        require(_is_number_list(paid_off, allow_none=True), "its paid_off is not a number")

    if run.policy is not None:
        ((key, value),) = run.policy.items()
        require(key in ("checksum", "failure") and isinstance(value, str), "its policy is damaged")

    if run.actions is not None:
        for name in ("strategy", "played"):
            require(run.failure or len(run.actions[name]) == n_reached, "it lacks some actions")
            for text in run.actions[name]:
                require(text is None or decode_array(text).ndim, "its actions are damaged")


def _is_number_list(values: object, allow_none: bool = False) -> bool:
    """Return whether `values` is a list whose items are all ints or floats, and not NaN.

    With `allow_none`, any of the items may also be None.
    """
    return isinstance(values, list) and all(
        allow_none if value is None else type(value) in (int, float) and not math.isnan(value)
        for value in values
    )
