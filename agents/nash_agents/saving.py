"""Policy files: a NumPy archive with a JSON header and the learner's state. No pickle."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power
from nash_env.arrays import Floats
from nash_env.errors import InputError
from nash_env.importing import is_import_name
from nash_env.storage import PathLike, as_path, check_format, write_atomically

FORMAT = 1


def write(path: PathLike, header: dict[str, Any], learner: Learner, pending: Floats | None) -> None:
    """Store a one-agent `learner`, and the action for which it awaits a reward."""
    if learner.saving_advice:
        raise InputError(f"This policy cannot be saved here. {learner.saving_advice}")
    options = {field.name for field in fields(learner)}
    state = {k: v for k, v in vars(learner).items() if k not in options and not k.startswith("_")}
    for name, value in state.items():
        if not isinstance(value, np.ndarray | np.number | int | float):
            raise InputError(
                f"Cannot save the attribute {name!r}, a {type(value).__name__}. State must be "
                "arrays and numbers; start a name with _ if begin() rebuilds it."
            )
    plain = {name: as_json(value) for name, value in learner.options.items()}
    header = header | {
        "format": FORMAT,
        "options": {name: value for name, value in plain.items() if value is not NotImplemented},
        "to_pass_again": [name for name, value in plain.items() if value is NotImplemented],
        "generator": learner.random.generators[0].bit_generator.state,
        "numbers": {k: v for k, v in state.items() if not isinstance(v, np.ndarray)},
        "pending": pending,
    }
    arrays: dict[str, Any] = {
        f"state.{k}": v for k, v in state.items() if isinstance(v, np.ndarray)
    }
    content = io.BytesIO()
    np.savez(content, header=json.dumps(header, default=as_json), allow_pickle=False, **arrays)
    as_path(path).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue())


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


@dataclass(frozen=True)
class Saved:
    """What a policy file holds. `options` are the file's own, with those passed again."""

    header: dict[str, Any]
    options: dict[str, Any]
    arrays: dict[str, Floats]

    def restore(self, learner: Learner) -> Floats | None:
        """Put the state into a newly built `learner`; return the action that awaits its reward."""
        state = self.header["numbers"] | self.arrays
        for name, fresh in vars(learner).items():
            is_state = isinstance(fresh, np.ndarray) and name not in learner.options
            if is_state and not name.startswith("_") and np.shape(state[name]) != fresh.shape:
                raise InputError(f"Its {name!r} does not fit its action set.")
        vars(learner).update(state)
        learner.random.generators[0].bit_generator.state = self.header["generator"]
        return None if self.header["pending"] is None else np.array(self.header["pending"])


@contextmanager
def reading(path: PathLike, passed: Mapping[str, Any]) -> Iterator[Saved]:
    """Open a policy file. Any fault in it, or in the use made of it, is reported with its name."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            header = json.loads(archive["header"].item())
            check_format(header, FORMAT, "It")
            arrays = {k.removeprefix("state."): archive[k] for k in archive if k != "header"}
        needed = header["to_pass_again"]
        # A file must not choose what is imported.
        if is_import_name(header["arguments"]["learner"]):
            needed = ["learner", *needed]
        if missing := [name for name in needed if name not in passed]:
            raise InputError(
                f"A file holds no code, so pass it again: load(path, {missing[0]}=...)."
            )
        yield Saved(header, header["options"] | dict(passed), arrays)
    except InputError as error:
        raise InputError(f"Cannot load the policy {path}. {error}") from error
    except OSError as error:
        raise InputError(f"Cannot read the policy {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a whole policy file, as Policy.save writes.") from error
