"""Pickle jobs for another process, together with the user's code as this process holds it."""

import io
import sys
from collections.abc import Sequence
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from nash_env.system.copying import users_modules_by_value

#: In a worker: the user's classes and functions that came with the latest job.
_received_code: list[type | FunctionType] = []


def pack(jobs: Sequence[object]) -> list[bytes]:
    """Return each of `jobs` pickled as bytes for `unpack`, with the user's code that it needs.

    The code is sent along because a worker may lack the user's files, or find them edited.
    """
    with suppress(Exception), users_modules_by_value():
        return [_JobPickler().pack(job) for job in jobs]
    # Something in the user's modules, such as a lock, cannot be pickled. So the worker is left to
    # import those modules itself.
    return [_JobPickler().pack(job) for job in jobs]


def unpack(packed_job: bytes) -> Any:
    """Return the job that `pack` pickled, and install the user's code that came with it.

    Those classes and functions are put into their modules, now or whenever a module is imported.
    So if the job pickles them by name, as `torch.save` does, pickle finds the same objects.
    """
    job, received_code = cloudpickle.loads(packed_job)
    _received_code[:] = received_code
    for module_name in {code.__module__ for code in _received_code}:
        import wrapt

        # With a hook, no module of the user's is imported until the job needs it.
        wrapt.register_post_import_hook(_install_received_code, module_name)
    return job


def _install_received_code(module: ModuleType) -> None:
    """Overwrite the classes and functions of `module` with those that came with the latest job."""
    for code in _received_code:
        if code.__module__ == module.__name__:
            setattr(module, code.__qualname__, code)


class _JobPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles one job, and lists the module-level classes and functions that it sends by value."""

    def __init__(self) -> None:
        """Start with an empty buffer to pickle into, and an empty list of code sent by value."""
        self._file = io.BytesIO()
        self._code_sent_by_value: list[type | FunctionType] = []
        super().__init__(self._file)

    def pack(self, job: object) -> bytes:
        """Return the pickle of a pair: `job`, and a list of classes and functions that it needs.

        The list has the module-level ones that are pickled with their code, and not just by name.
        Use a pickler for one job only, since its buffer is not emptied.
        """
        # Pickling the job fills the list, so the list is complete when pickle reaches it.
        self.dump((job, self._code_sent_by_value))
        return self._file.getvalue()

    def reducer_override(self, obj: object) -> Any:
        """Return cloudpickle's reduction of `obj`, or NotImplemented if plain pickle handles it.

        If `obj` is a class or function that is pickled with its code, and its module holds it under
        its own name, it is appended to `_code_sent_by_value`.
        """
        reduction = super().reducer_override(obj)
        if reduction is not NotImplemented and isinstance(obj, type | FunctionType):
            namespace: dict[str, object] = getattr(sys.modules.get(obj.__module__), "__dict__", {})
            if obj is namespace.get(obj.__qualname__):
                self._code_sent_by_value.append(obj)
        return reduction
