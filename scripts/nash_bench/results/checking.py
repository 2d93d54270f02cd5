"""Checking what a result folder stores, so that a damaged file is refused and never misread.

A checksum catches any change. Earlier releases wrote none, so the shape is checked as well.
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
    unpacked,
)

#: What reading a damaged document may raise.
DAMAGE = (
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
_LIMIT_LISTS = ("bounds", "usage", "equilibrium_usage", "equilibrium_tolls")
#: The types of what every release has stored of a case and of a learner.
_CASE = {"game": str, "agents": int, "cost_noise": int | float, "drawn_by_seed": bool}
_LEARNER = {"name": str, "knows": str, "options": list}


def checksum(content: object) -> str:
    """Return a digest of JSON values, which does not depend on how their file is laid out."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def file_checksum(content: bytes) -> str:
    """Return a digest of a file's `content`."""
    return hashlib.sha256(content).hexdigest()[:16]


def require(holds: object, fault: str) -> None:
    """Raise a ValueError that says what the `fault` is, unless a condition `holds`."""
    if not holds:
        raise ValueError(fault)


def explained(error: Exception) -> str:
    """Say what an error among `DAMAGE` means for the file."""
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)


def check_record(record: Mapping[str, Any]) -> None:
    """Raise one of `DAMAGE` unless `record` is a whole settings.json."""
    sweep = record["sweep"]
    require(isinstance(record["command"], str), "its command is no text")
    require(isinstance(record["versions"], dict), "its versions are no table")
    require(type(sweep["rounds"]) is int and sweep["rounds"] > 0, "its rounds are no count")
    require(sweep["seeds"] and all(type(seed) is int for seed in sweep["seeds"]), "it has no seeds")
    for axis, types in (("cases", _CASE), ("learners", _LEARNER)):
        require(isinstance(sweep[axis], list) and sweep[axis], f"it has no {axis}")
        for entry in sweep[axis]:
            for key, kind in types.items():
                require(isinstance(entry[key], kind), f"{key} is of the wrong type")


def read_run(stored: Mapping[str, Any], settings: Mapping[str, Any]) -> Run:
    """Return a `stored` run of a sweep. If it is damaged, raise one of `DAMAGE`."""
    run = Run(**stored)
    require(all(type(number) is int and number >= 0 for number in run.key), "it has no place")
    rounds = len(checkpoints(settings["rounds"], settings["cases"][run.case]))
    require(isinstance(run.measures, dict), "it has no measures")
    names = run.measures.keys()
    require(set(_ALWAYS_STORED) <= names <= set(MEASURES), "its measures have other names")
    reached = len(run.measures["nash_gap"])
    require(isinstance(run.failure, str | None) and run.failure != "", "its failure is no text")
    require(reached < rounds if run.failure else reached == rounds, "it has other rounds")
    for name, curve in run.measures.items():
        require(_are_numbers(curve, True) and len(curve) == reached, f"its {name} is damaged")
    require(_are_numbers([run.seconds]), "its time is no number")
    require(_are_numbers(run.load) and _are_numbers(run.equilibrium_load), "its load is damaged")
    require(len(run.load) == len(run.equilibrium_load), "its loads differ in length")
    require(isinstance(run.saw, str) and run.saw.startswith("bill"), "it saw no bill")
    require(isinstance(run.proven_unique, bool | None), "proven_unique is no truth value")
    _check_optional_parts(run, reached)
    return run


def _check_optional_parts(run: Run, reached: int) -> None:
    """Check the parts that only some runs have. Their curves have at least `reached` points."""
    if run.limits is not None:
        lists = [*(run.limits[name] for name in _LIMIT_LISTS), *run.limits["tolls"]]
        alike = all(_are_numbers(each) and len(each) == len(lists[0]) for each in lists)
        require(alike and len(run.limits["tolls"]) >= reached, "its limits are damaged")
        require(isinstance(run.limits["capacity"], bool), "its limits are damaged")
    if run.training is not None:
        counts = run.training["copies"], run.training["rounds"]
        stated = isinstance(run.training["shares_network"], bool | None)
        require(stated and all(type(count) is int for count in counts), "its training is damaged")
    if run.yardsticks is not None:
        for name in YARDSTICKS:
            for measure in COSTS_OF_PLAY if "worst_peak" in run.measures else COSTS_OF_PLAY[:2]:
                curve = run.yardsticks[name][measure]
                whole = _are_numbers(curve, True) and (run.failure or len(curve) == reached)
                require(whole, f"its yardstick {name} is damaged")
        nights = [run.yardsticks[rule]["paid_off"] for rule in RULES]
        require(_are_numbers(nights, True), "its night of paying off is no number")
    if run.policy is not None:
        ((key, value),) = run.policy.items()
        require(key in ("checksum", "failure") and isinstance(value, str), "its policy is damaged")
    if run.actions is not None:
        for name in ("strategy", "played"):
            require(run.failure or len(run.actions[name]) == reached, "it lacks some actions")
            for text in run.actions[name]:
                require(text is None or unpacked(text).ndim, "its actions are damaged")


def _are_numbers(values: object, or_missing: bool = False) -> bool:
    """Tell whether `values` is a list of numbers, of which some may be None `or_missing`."""
    return isinstance(values, list) and all(
        or_missing if value is None else type(value) in (int, float) and not math.isnan(value)
        for value in values
    )
