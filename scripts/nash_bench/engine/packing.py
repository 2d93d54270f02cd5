"""Jobs as bytes for another process, with the user's code as this process holds it."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import cloudpickle

from nash_env.system.importing import users_file


def pack(jobs: Sequence[object]) -> list[bytes]:
    """A worker may lack the user's files, or find them edited, so their code is sent along."""
    # What cannot be pickled, such as a lock in a module, leaves the worker to import it.
    with suppress(Exception), users_modules_by_value():
        return [cloudpickle.dumps(job) for job in jobs]
    return [cloudpickle.dumps(job) for job in jobs]


@contextmanager
def users_modules_by_value() -> Iterator[None]:
    known = {"__main__", "__mp_main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [
        module
        for name, module in sys.modules.copy().items()
        if name not in known and users_file(module) and module.__name__ == name
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
