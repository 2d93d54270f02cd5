"""Writing and reading policy files, and the parts that team and trainer files share with them.

Each file is a NumPy archive with a JSON header and the learner's arrays. Nothing is pickled.
"""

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
from nash_agents.state import damaged_file_error, restore, state_of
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
#: State that files before format 3 lack, since batched RL models were not told of episodes' ends.
_STATE_SINCE_FORMAT_3 = ("model.ends",)
#: By the kind of an archive, the functions that write it and read it.
_WRITERS = {"policy": "Policy.save", "team": "Team.save", "trainer": "compare"}
_LOADERS = {"policy": "Policy.load", "team": "Team.load", "trainer": "nash_bench.load_policy"}
#: What reading a damaged file, and building a policy from it, can raise.
_DAMAGE_ERRORS = (
    ArithmeticError, AttributeError, EOFError, LookupError, RuntimeError, TypeError, ValueError,
    SyntaxError, tokenize.TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def write_policy(
    path: PathLike, header: dict[str, Any], learner: Learner, pending: Floats | None
) -> None:
    """Write a policy file to `path`, for a `learner` with one seed and one agent.

    `header` holds the policy's entries for the file's header, and `pending` is the action that
    awaits its reward, or None. Raises InputError if the learner cannot be saved.
    """
    if advice := learner.unwrap()[0].saving_advice:
        raise InputError(f"This policy cannot be saved here. {advice}")

    entries, arrays = describe_learner(learner)
    (generator_state,) = entries.pop("generators")
    header = header | entries | {"generator": generator_state, "pending": pending}
    if not learner.view.constant:
        header |= learner.view.describe() | {"observation": learner.observed()[0, 0]}
    header["format"] = FORMAT if "live_parts" in header else _FORMAT_WITHOUT_LIVE_PARTS
    write_file(
        path, pack_archive(header, {f"state.{name}": array for name, array in arrays.items()})
    )


def describe_learner(learner: Learner) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return what a file stores of `learner`: entries for the header, and state arrays by name.

    The entries hold the revision, the options, the generators' states and the state that is plain
    numbers. Raises InputError if some state is neither an array nor a number.
    """
    learner, wrapper_entries = learner.unwrap()
    state = state_of(learner)
    for name, value in state.items():
        if not isinstance(value, np.ndarray | np.number | int | float):
            raise InputError(
                f"Cannot save the attribute {name!r}, a {type(value).__name__}. State must be "
                "arrays and numbers; start a name with _ if begin() rebuilds it."
            )

    options = {name: as_json(value) for name, value in learner.options.items()}
    arrays = {name: value for name, value in state.items() if isinstance(value, np.ndarray)}
    entries = {
        "revision": learner.revision,
        "options": {name: value for name, value in options.items() if value is not NotImplemented},
        "to_pass_again": [name for name, value in options.items() if value is NotImplemented],
        "generators": [rng.bit_generator.state for rng in learner.random.generators],
        "numbers": {name: value for name, value in state.items() if name not in arrays},
        **wrapper_entries,
    }
    return entries, arrays


def pack_archive(header: dict[str, Any], arrays: Mapping[str, Any]) -> bytes:
    """Return the content of an .npz file with these `arrays`, and with `header` as JSON."""
    content = io.BytesIO()
    np.savez_compressed(
        content, header=json.dumps(header, default=as_json), allow_pickle=False, **arrays
    )
    return content.getvalue()


def write_file(path: PathLike, content: bytes) -> None:
    """Write `content` to `path`, completely or not at all, creating any missing folders."""
    as_path(path).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)


def as_json(value: Any) -> Any:
    """Return `value` in a form that JSON can hold, or NotImplemented if it has none, as for code.

    A `Power` becomes the list of its fields, and NumPy's values become Python's.
    """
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
    """Return each option's value as the text of a Python literal, by name.

    Options whose text would not be read back as an equal value are left out. Literals are used
    because JSON would turn a tuple into a list, and a dict's numeric keys into text.
    """
    literals = {}
    for name, value in options.items():
        text = repr(value.item() if isinstance(value, np.generic) else value)
        with suppress(*_DAMAGE_ERRORS):
            if ast.literal_eval(text) == value:
                literals[name] = text
    return literals


def read_literals(literals: Mapping[str, str]) -> dict[str, Any]:
    """Return the options' values from the texts that `as_literals` wrote. No code is run."""
    return {name: ast.literal_eval(text) for name, text in literals.items()}


@dataclass(frozen=True)
class SavedLearner:
    """One learner as it was read from a file.

    Attributes:
        header: the entries of the file's header that describe the learner.
        options: the saved options, with those that the user had to pass again, such as functions.
        changed_options: the other options that the user passed, where they differ from the saved.
        arrays: the learner's state arrays, by name.
    """

    header: dict[str, Any]
    options: dict[str, Any]
    changed_options: dict[str, Any]
    arrays: dict[str, Floats]

    @property
    def view(self) -> View:
        """The layout of the observations that the learner was saved with."""
        return read_view(self.header)

    @property
    def view_is_open(self) -> bool:
        """Whether the policy may still infer the layout of its observations from the next one.

        Earlier formats do not record this. It is then true only of a policy that has not played.
        """
        unplayed = self.header["numbers"]["round"] == 1 and self.header["pending"] is None
        return self.view.constant and bool(self.header.get("view_is_open", unplayed))

    def restore(self, learner: Learner) -> Floats | None:
        """Put the saved state, last observation and generators into a newly built `learner`.

        Returns the actions (seeds, agents, dimension) that await their rewards, or None if there
        are none. Raises InputError if what was saved does not fit the learner.
        """
        state = self.header["numbers"] | self.arrays
        pending = self.header["pending"]
        shape = learner.sets.shape
        if pending is not None:
            pending = as_finite(pending, "The saved pending action")
            if pending.shape not in (shape, shape[2:]):
                raise damaged_file_error("The saved pending action does not fit the action set.")

        if not learner.view.constant:
            # The saved state already reflects this observation, so only the base class's `look`
            # is called, which stores it and learns nothing from it.
            observation = as_finite(self.header["observation"], "The saved observation")
            Learner.look(learner, observation.reshape(learner.observed().shape))
        learner.restore_wrapping(self.header)

        inner_learner = learner.unwrap()[0]
        self._restore_state(inner_learner, state, pending)
        generator_states = self.header.get("generators") or [self.header["generator"]]
        for rng, rng_state in zip(inner_learner.random.generators, generator_states, strict=True):
            rng.bit_generator.state = rng_state
        return None if pending is None else np.reshape(pending, shape)

    def _restore_state(
        self, learner: Learner, state: dict[str, Any], pending: Floats | None
    ) -> None:
        """Check the saved `state`, and set the attributes of `learner` from it.

        The state of an earlier revision of a built-in learner is converted first, which needs
        `pending`: the action that awaits its reward, or None. Raises InputError if an entry is
        missing or does not fit, or if the state is from a newer revision.
        """
        revision = as_count(self.header.get("revision", 1), "The saved revision")
        if _is_ours(learner) and revision > learner.revision:
            raise InputError(
                "The learner's rule in this file is newer than this version's. Upgrade nash-env "
                "to open it."
            )
        if _is_ours(learner) and revision < learner.revision:
            state = _migrated_state(learner, revision, state, pending)

        for name, value in state.items():
            _check_state_entry(learner, name, value)
        may_be_absent = _STATE_SINCE_FORMAT_3 if self.header["format"] < 3 else ()
        for name in state_of(learner):
            if name not in state and name not in may_be_absent:
                raise damaged_file_error(f"The saved {name!r} is missing.")
        restore(learner, state)


def read_view(header: Mapping[str, Any]) -> View:
    """Return the layout of observations that `View.describe` wrote into a file's `header`."""
    sizes = *header.get("view", (0, 0)), *header.get("state", (0, 1))
    price, extra, state, steps = (
        as_count(size, "Each size in the saved view", minimum=0) for size in sizes
    )
    if "night" in header:
        return night_view(price, extra, *header["night"], live_parts=header.get("live_parts", ()))
    return View(price, extra, state, as_count(steps, "The saved view's steps"))


def require_changeable(option: str, original: Learner, changed: Learner) -> None:
    """Raise InputError if `option` is the seed, or affects a new learner's initial state.

    Loading overwrites that state, so a new value would have no effect. `original` and `changed`
    are untrained learners, built with the option's saved value and with its new value.
    """
    original_state = state_of(original.unwrap()[0])
    changed_state = state_of(changed.unwrap()[0])
    is_same_state = original_state.keys() == changed_state.keys() and all(
        map(np.array_equal, original_state.values(), changed_state.values())
    )
    if not is_same_state or option == "seed":
        raise InputError(
            f"The saved state was made with another {option}, and cannot go on with this one. "
            f"Leave {option} out, or start a new policy."
        )


def _is_ours(learner: Learner) -> bool:
    """Return whether the class of `learner` is defined in `nash_agents`, and not by a user."""
    return type(learner).__module__.startswith("nash_agents.")


def _migrated_state(
    learner: Learner, revision: int, old_state: dict[str, Any], pending: Floats | None
) -> dict[str, Any]:
    """Return `old_state`, saved by an earlier `revision`, in the form that `learner` has.

    `learner` is newly built, and is not changed. `pending` is the action that awaits its reward,
    or None. The caller must still check the result.
    """
    for name, value in old_state.items():
        _require_numbers(name, np.asarray(value))
    migrated_learner = copy.deepcopy(learner)
    migrated_learner.round = as_count(old_state["round"], "The saved 'round'")
    migrate(migrated_learner, revision, old_state, pending)
    return state_of(migrated_learner)


def _require_numbers(name: str, array: Floats) -> None:
    """Raise InputError unless the saved `array`, called `name`, holds real numbers and no NaN."""
    if array.dtype.kind not in "fiub" or np.isnan(array).any():
        raise damaged_file_error(f"The saved {name!r} is not made of numbers.")


def _check_state_entry(learner: Learner, name: str, value: Any) -> None:
    """Raise InputError unless a saved `value` could be the attribute `name` of a new `learner`.

    It must be numbers without NaN, in the shape of the learner's initial array if there is one. For
    a built-in learner, the dtype must match too, and a value that began finite must be finite.
    """
    initial = state_of(learner).get(name)
    if initial is None and (name.startswith("_") or "." in name or hasattr(learner, name)):
        raise damaged_file_error(f"The saved {name!r} is not part of a learner's state.")

    array = np.asarray(value)
    _require_numbers(name, array)
    is_ours = _is_ours(learner)
    if np.isinf(array).any() and is_ours and (initial is None or np.isfinite(initial).all()):
        raise damaged_file_error(f"The saved {name!r} is infinite.")

    if is_ours and isinstance(initial, np.ndarray):
        # Compiled code, and torch, would misread an array of another type.
        fits = array.shape == initial.shape and array.dtype == initial.dtype
    elif isinstance(initial, np.ndarray) or (is_ours and initial is not None):
        fits = array.shape == np.shape(initial)
    elif is_ours:  # State that is first set during a round is a number, or a row for each agent.
        fits = array.shape in ((), learner.sets.shape, (*learner.sets.shape[:2], 1))
    else:
        fits = True
    if not fits:
        raise damaged_file_error(f"The saved {name!r} does not fit the action set.")

    if name == "round":
        as_count(value, f"The saved {name!r}", minimum=1)
    elif is_ours and type(initial) is int:
        as_count(value, f"The saved {name!r}", minimum=0)


def _read_arrays(path: PathLike) -> dict[str, Any]:
    """Return every array of the .npz file at `path`, by name.

    Each array's declared shape is first checked against its size in the file. `np.load` would
    trust a damaged shape, and reserve all the memory that it asks for.
    """
    arrays = {}
    with zipfile.ZipFile(as_path(path)) as archive:
        require_memory(sum(entry.file_size for entry in archive.infolist()), "Unpacking the file")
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
def open_archive(path: PathLike, kind: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Read the archive at `path`, and yield its header and its arrays by name.

    `kind` is what the file must hold: "policy", "team" or "trainer". An error from reading the
    file, or from using its content in the `with` block, becomes an InputError that names the file.
    """
    try:
        arrays = _read_arrays(path)
        header = json.loads(arrays.pop("header").item())
        require_shallow(header, "The file's header")
        stored_kind = header.get("kind", "policy")  # Policy files name no kind.
        if stored_kind != kind:
            raise InputError(f"The file holds a {stored_kind}. Use {_LOADERS[stored_kind]}.")
        yield header, arrays
    except InputError as error:
        raise InputError(f"Cannot load the {kind} {path}. {error}") from error
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror}.") from error
    except _DAMAGE_ERRORS as error:
        raise InputError(
            f"{path} is not a whole {kind} file, as {_WRITERS[kind]} writes. Check the path, or "
            "save the file again."
        ) from error


@contextmanager
def open_policy(path: PathLike, user_options: Mapping[str, Any]) -> Iterator[SavedLearner]:
    """Read the policy file at `path`, and yield its learner's header, options and arrays.

    `user_options` are the keywords that the user passed to `Policy.load`. Errors, also those
    within the `with` block, become an InputError that names the file.
    """
    with open_archive(path, "policy") as (header, entries):
        check_format(header, FORMAT, "The file")
        required_names = header["to_pass_again"]
        # A file must not choose what is imported.
        if is_import_name(header["arguments"]["learner"]):
            required_names = ["learner", *required_names]
        require_passed_again(required_names, user_options)
        if "view" in user_options:
            raise InputError("A policy keeps the view that it was saved with. Leave view out.")

        stored = header["arguments"] | header["options"]
        changed_options = {
            name: value
            for name, value in user_options.items()
            if name not in required_names and as_json(value) != stored.get(name, ...)
        }
        arrays = {name.removeprefix("state."): array for name, array in entries.items()}
        options = header["options"] | {name: user_options[name] for name in required_names}
        yield SavedLearner(header, options, changed_options, arrays)


def require_passed_again(required_names: Sequence[str], user_options: Mapping[str, Any]) -> None:
    """Raise InputError unless `user_options` has all `required_names`, which a file cannot hold."""
    if missing := [name for name in required_names if name not in user_options]:
        raise InputError(
            f"A file holds no code, so pass it again: load(path, {missing[0]}=...), or with "
            f'load_policy, options={{"{missing[0]}": ...}}.'
        )
