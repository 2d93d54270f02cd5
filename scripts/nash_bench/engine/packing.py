"""Jobs as bytes for another process, with the user's code as this process holds it."""

import io
import sys
from collections.abc import Sequence
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from nash_env.system.copying import users_modules_by_value

_received: list[type | FunctionType] = []  # in a worker: the user's code that came with its job


def pack(jobs: Sequence[object]) -> list[bytes]:
    """A worker may lack the user's files, or find them edited, so their code is sent along."""
    # What cannot be pickled, such as a lock in a module, leaves the worker to import it.
    with suppress(Exception), users_modules_by_value():
        return [_Packer().pack(job) for job in jobs]
    return [_Packer().pack(job) for job in jobs]


def unpack(parcel: bytes) -> Any:
    """The job. If it pickles the user's classes, as `torch.save` does, they are found by name."""
    job, _received[:] = cloudpickle.loads(parcel)
    for name in {code.__module__ for code in _received}:
        import wrapt

        wrapt.register_post_import_hook(_put_back, name)  # nothing is imported until it is needed
    return job


def _put_back(module: ModuleType) -> None:
    for code in _received:
        if code.__module__ == module.__name__:
            setattr(module, code.__qualname__, code)


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles one job, with a list of the named classes and functions that go by value."""

    def __init__(self) -> None:
        self._file = io.BytesIO()
        self._named: list[type | FunctionType] = []
        super().__init__(self._file)

    def pack(self, job: object) -> bytes:
        self.dump((job, self._named))  # the list is full by the time that it is reached
        return self._file.getvalue()

    def reducer_override(self, obj: object) -> Any:
        by_value = super().reducer_override(obj)
        if by_value is not NotImplemented and isinstance(obj, type | FunctionType):
            home: dict[str, object] = getattr(sys.modules.get(obj.__module__), "__dict__", {})
            if obj is home.get(obj.__qualname__):
                self._named.append(obj)
        return by_value
