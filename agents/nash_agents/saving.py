"""Policy files: a NumPy archive with a JSON header and the learner's state. No pickle."""

import ast
import copy
import io
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.lib import format as npy

from nash_agents.learners.base import Learner
from nash_agents.migration import migrate
from nash_agents.schedules import Power
from nash_agents.state import restore, state_of
from nash_env.errors import InputError
from nash_env.nights.observation import night_view
from nash_env.numerics.arrays import Floats, as_count, as_finite
from nash_env.observation import View
from nash_env.system.importing import is_import_name
from nash_env.system.memory import require_memory
from nash_env.system.storage import (
    PathLike,
    as_path,
    check_format,
    require_shallow,
    write_atomically,
)

FORMAT = 4
#: A file that needs nothing of format 4 keeps the format that earlier releases read.
_FORMAT_WITHOUT_LIVE_PARTS = 3
#: Before format 3, no twin was told of an episode's end, so it has none on record.
_SINCE_FORMAT_3 = "model.ends"
#: By the kind of an archive, the functions that write it and read it.
_WRITERS = {"policy": "Policy.save", "team": "Team.save", "trainer": "compare"}
_LOADERS = {"policy": "Policy.load", "team": "Team.load", "trainer": "nash_bench.load_policy"}
#: What reading a damaged file, and building a policy from it, can raise.
_DAMAGE = (
    ArithmeticError, AttributeError, EOFError, LookupError, RuntimeError, TypeError, ValueError,
    SyntaxError, tokenize.TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def write(path: PathLike, header: dict[str, Any], learner: Learner, pending: Floats | None) -> None:
    """Store a one-agent `learner`, and the action for which it awaits a reward."""
    if advice := learner.unwrap()[0].saving_advice:
        raise InputError(f"This policy cannot be saved here. {advice}")
    entries, arrays = describe(learner)
    (generator,) = entries.pop("generators")
    header = header | entries | {"generator": generator, "pending": pending}
    if not learner.view.constant:
        header |= learner.view.describe() | {"observation": learner.observed()[0, 0]}
    header["format"] = FORMAT if "live_parts" in header else _FORMAT_WITHOUT_LIVE_PARTS
    write_file(path, archive(header, {f"state.{name}": array for name, array in arrays.items()}))


def describe(learner: Learner) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return a learner's options, numbers and generators for a header, and its arrays by name."""
    learner, wrapping = learner.unwrap()
    state = state_of(learner)
    for name, value in state.items():
        if not isinstance(value, np.ndarray | np.number | int | float):
            raise InputError(
                f"Cannot save the attribute {name!r}, a {type(value).__name__}. State must be "
                "arrays and numbers; start a name with _ if begin() rebuilds it."
            )
    plain = {name: as_json(value) for name, value in learner.options.items()}
    entries = {
        "revision": learner.revision,
        "options": {name: value for name, value in plain.items() if value is not NotImplemented},
        "to_pass_again": [name for name, value in plain.items() if value is NotImplemented],
        "generators": [rng.bit_generator.state for rng in learner.random.generators],
        "numbers": {k: v for k, v in state.items() if not isinstance(v, np.ndarray)},
        **wrapping,
    }
    return entries, {name: value for name, value in state.items() if isinstance(value, np.ndarray)}


def archive(header: dict[str, Any], arrays: Mapping[str, Any]) -> bytes:
    """Return the content of an .npz file with these `arrays`, and with `header` as JSON."""
    content = io.BytesIO()
    np.savez_compressed(
        content, header=json.dumps(header, default=as_json), allow_pickle=False, **arrays
    )
    return content.getvalue()


def write_file(path: PathLike, content: bytes) -> None:
    """Write `content` whole or not at all, and make any folders on the way."""
    as_path(path).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)


def as_json(value: Any) -> Any:
    """An option as JSON values, or NotImplemented if it is code."""
    if isinstance(value, Power):
        return list(astuple(value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    try:
        json.dumps(value)
    except TypeError:
        return NotImplemented
    return value


def as_literals(options: Mapping[str, Any]) -> dict[str, str]:
    """Return as Python literals those of a user's `options` that come back from one unchanged.

    JSON would turn a tuple into a list, and a dict's numbers into text.
    """
    literals = {}
    for name, value in options.items():
        text = repr(value.item() if isinstance(value, np.generic) else value)
        with suppress(*_DAMAGE):
            if ast.literal_eval(text) == value:
                literals[name] = text
    return literals


def read_literals(literals: Mapping[str, str]) -> dict[str, Any]:
    """Return the options that `as_literals` wrote. No code is run."""
    return {name: ast.literal_eval(text) for name, text in literals.items()}


@dataclass(frozen=True)
class Saved:
    """What a policy file holds. `options` are the file's own, with the code that was passed again.

    `changes` are the other options that were passed, where they differ from those.
    """

    header: dict[str, Any]
    options: dict[str, Any]
    changes: dict[str, Any]
    arrays: dict[str, Floats]

    @property
    def view(self) -> View:
        return read_view(self.header)

    @property
    def view_is_open(self) -> bool:
        """Earlier formats do not say, and then only a policy that has not played is taken so."""
        unplayed = self.header["numbers"]["round"] == 1 and self.header["pending"] is None
        return self.view.constant and bool(self.header.get("view_is_open", unplayed))

    def restore(self, learner: Learner) -> Floats | None:
        """Put the state into a new `learner`. Return any actions (S, N, a) that await rewards."""
        state, pending = self.header["numbers"] | self.arrays, self.header["pending"]
        shape = learner.sets.shape
        if pending is not None:
            pending = as_finite(pending, "Its pending action")
            if pending.shape not in (shape, shape[2:]):
                raise InputError("Its pending action does not fit its action set.")
        if not learner.view.constant:  # it has looked already, and must not take it in twice
            observation = as_finite(self.header["observation"], "Its observation")
            Learner.look(learner, observation.reshape(learner.observed().shape))
        learner.restore_wrapping(self.header)
        learner = learner.unwrap()[0]
        revision = as_count(self.header.get("revision", 1), "Its revision")
        if _is_ours(learner) and revision > learner.revision:
            raise InputError("Its rule is newer than this version's. Upgrade nash-env to open it.")
        if _is_ours(learner) and revision < learner.revision:
            state = _migrated(learner, revision, state, pending)
        for name, value in state.items():
            _check_state(learner, name, value)
        excused = [_SINCE_FORMAT_3] * (self.header["format"] < 3)
        if missing := [name for name in state_of(learner) if name not in [*state, *excused]]:
            raise InputError(f"Its {missing[0]!r} is missing.")
        restore(learner, state)
        states = self.header.get("generators") or [self.header["generator"]]
        for rng, generator_state in zip(learner.random.generators, states, strict=True):
            rng.bit_generator.state = generator_state
        return None if pending is None else np.reshape(pending, shape)


def read_view(header: Mapping[str, Any]) -> View:
    """Return the view that `View.describe` wrote into a `header`."""
    sizes = *header.get("view", (0, 0)), *header.get("state", (0, 1))
    price, extra, state, steps = (as_count(size, "Its view", least=0) for size in sizes)
    if "night" in header:
        return night_view(price, extra, *header["night"], live_parts=header.get("live_parts", ()))
    return View(price, extra, state, as_count(steps, "Its view's steps"))


def require_effect(option: str, saved: Learner, changed: Learner) -> None:
    """Refuse an option that goes into the first state, since the saved state replaces that."""
    before, after = state_of(saved.unwrap()[0]), state_of(changed.unwrap()[0])
    same = before.keys() == after.keys() and all(
        map(np.array_equal, before.values(), after.values())
    )
    if not same or option == "seed":
        raise InputError(
            f"Its state was made with another {option}, and cannot go on with this one. Leave "
            f"{option} out, or start a new policy."
        )


def _is_ours(learner: Learner) -> bool:
    return type(learner).__module__.startswith("nash_agents.")


def _migrated(
    learner: Learner, revision: int, old: dict[str, Any], pending: Floats | None
) -> dict[str, Any]:
    """Today's state for an earlier one, still to be checked against a new learner's."""
    for name, value in old.items():
        if np.asarray(value).dtype.kind not in "fiub" or np.isnan(value).any():
            raise InputError(f"Its {name!r} is not made of numbers.")
    later = copy.deepcopy(learner)
    later.round = as_count(old["round"], "Its 'round'")
    migrate(later, revision, old, pending)
    return state_of(later)


def _check_state(learner: Learner, name: str, value: Any) -> None:
    """Refuse what the learner could not have held, judging by what it holds when new."""
    fresh = state_of(learner).get(name)
    if fresh is None and (name.startswith("_") or "." in name or hasattr(learner, name)):
        raise InputError(f"Its {name!r} is not part of a learner's state.")
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or np.isnan(array).any():
        raise InputError(f"Its {name!r} is not made of numbers.")
    ours = _is_ours(learner)
    if np.isinf(array).any() and ours and (fresh is None or np.isfinite(fresh).all()):
        raise InputError(f"Its {name!r} is infinite.")
    if isinstance(fresh, np.ndarray) or (ours and fresh is not None):
        # Compiled code, and torch, would misread an array of another type.
        typed = ours and isinstance(fresh, np.ndarray)
        fits = array.shape == np.shape(fresh) and not (
            typed and array.dtype != np.asarray(fresh).dtype
        )
    else:  # set in a round, with a row for each agent
        fits = not ours or array.shape in ((), learner.sets.shape, (*learner.sets.shape[:2], 1))
    if not fits:
        raise InputError(f"Its {name!r} does not fit its action set.")
    if name == "round" or (ours and type(fresh) is int):
        as_count(value, f"Its {name!r}", least=int(name == "round"))


def _read_arrays(path: PathLike) -> dict[str, Any]:
    """Every entry. NumPy would believe an entry's header, and reserve all that it claims."""
    arrays = {}
    with zipfile.ZipFile(as_path(path)) as archive:
        require_memory(sum(entry.file_size for entry in archive.infolist()), "Unpacking it")
        for entry in archive.infolist():
            with archive.open(entry) as file:
                major, _ = npy.read_magic(file)
                read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
                if math.prod(shape) * dtype.itemsize > entry.file_size:
                    raise ValueError(f"{entry.filename} is shorter than its shape")
                file.seek(0)
                arrays[entry.filename.removesuffix(".npy")] = npy.read_array(file).copy(order="C")
    return arrays


@contextmanager
def opening(path: PathLike, kind: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield the header and the arrays of an `archive` of this `kind`, such as "policy".

    Any fault in it, or in the use made of it, is reported with the file's name.
    """
    try:
        arrays = _read_arrays(path)
        header = json.loads(arrays.pop("header").item())
        require_shallow(header, "It")
        # Policy files came first, and name no kind.
        if (held := header.get("kind", "policy")) != kind:
            raise InputError(f"It holds a {held}. Use {_LOADERS[held]}.")
        yield header, arrays
    except InputError as error:
        raise InputError(f"Cannot load the {kind} {path}. {error}") from error
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror}.") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a whole {kind} file, as {_WRITERS[kind]} writes."
        ) from error


@contextmanager
def reading(path: PathLike, passed: Mapping[str, Any]) -> Iterator[Saved]:
    """Open a policy file, to which the user has `passed` these options."""
    with opening(path, "policy") as (header, entries):
        check_format(header, FORMAT, "It")
        needed = header["to_pass_again"]
        # A file must not choose what is imported.
        if is_import_name(header["arguments"]["learner"]):
            needed = ["learner", *needed]
        require_passed_again(needed, passed)
        if "view" in passed:
            raise InputError("Its view is the one that it was saved with. Leave view out.")
        stored = header["arguments"] | header["options"]
        changes = {
            name: value
            for name, value in passed.items()
            if name not in needed and as_json(value) != stored.get(name, ...)
        }
        arrays = {name.removeprefix("state."): array for name, array in entries.items()}
        yield Saved(header, header["options"] | {k: passed[k] for k in needed}, changes, arrays)


def require_passed_again(needed: Sequence[str], passed: Mapping[str, Any]) -> None:
    """Refuse to load, unless the options that are code, which are `needed`, were `passed`."""
    if missing := [name for name in needed if name not in passed]:
        raise InputError(
            f"A file holds no code, so pass it again: load(path, {missing[0]}=...), or with "
            f'load_policy, options={{"{missing[0]}": ...}}.'
        )
