"""Importing a user's game or learner by its "module:name", from the current text of its file."""

import ast
import importlib
import importlib.util
import re
import sys
import sysconfig
from contextlib import suppress
from functools import lru_cache, reduce
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from nash_env.errors import InputError
from nash_env.system.guard import guarded
from nash_env.system.packages import RL, how_to_install

_OUR_PACKAGES = ("nash_env", "nash_agents", "nash_bench")
#: Installed libraries are recognised by these folders' names, because with `pip install --user`
#: they lie within the home folder.
_LIBRARY_FOLDERS = frozenset(["site-packages", "dist-packages"])
#: For each module that `import_named` has imported, its `read_users_sources` at that time.
_sources_at_import: dict[str, dict[str, bytes]] = {}


def is_import_name(text: str) -> bool:
    """Return whether `text` has the form "package.module:name"."""
    return re.fullmatch(r"[\w.]+:[\w.]+", text) is not None


def users_file(module: object) -> Path | None:
    """Return the source file of `module` if the user wrote it, and otherwise None.

    The modules of nash-env, of Python and of installed libraries are not the user's.
    """
    namespace = getattr(module, "__dict__", {})
    return _path_if_users(namespace.get("__name__"), namespace.get("__file__"))


def _path_if_users(module_name: object, file: object) -> Path | None:
    """Return a module's `file` as a path if it is an existing .py file of the user's, or None.

    It is not the user's if `module_name` is in one of nash-env's packages, or if the file lies in
    an installed library or in Python's standard library.
    """
    if not isinstance(module_name, str) or not isinstance(file, str) or not file.endswith(".py"):
        return None
    path = Path(file)
    top_package = module_name.partition(".")[0]
    if top_package in _OUR_PACKAGES or not _LIBRARY_FOLDERS.isdisjoint(path.parts):
        return None
    return path if path.is_file() and not _is_in_standard_library(path) else None


@lru_cache(4096)
def _is_in_standard_library(file: Path) -> bool:
    """Return whether `file` lies in Python's standard library."""
    # Links are followed too, because some installations, such as Homebrew's, name it by a link.
    libraries = Path(sysconfig.get_path("stdlib")), Path(ast.__file__).parent
    folders = {*libraries, *(library.resolve() for library in libraries)}
    return not folders.isdisjoint([*file.parents, *file.resolve().parents])


def read_users_sources(name: str) -> dict[str, bytes]:
    """Read the source of the user's module `name`, and of every user's module that it may import.

    Returns each file's bytes by module name, and an empty dict if the module is not the user's.
    Nothing is imported.
    """
    source_by_module: dict[str, bytes] = {}
    to_visit = [name]
    visited = {"__main__"}
    while to_visit:
        module_name = to_visit.pop()
        if module_name in visited:
            continue
        visited.add(module_name)
        spec = _find_spec(module_name)
        if spec and (file := _path_if_users(module_name, spec.origin)):
            source_by_module[module_name] = file.read_bytes()
            to_visit += _imported_names(source_by_module[module_name], spec.parent)
    return source_by_module


def _find_spec(name: str) -> ModuleSpec | None:
    """Return the import spec of the module `name`, or None if there is no such module.

    Unlike `importlib.util.find_spec`, this does not import the module's package.
    """
    package = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not package or name in sys.modules:
            return importlib.util.find_spec(name)
        package_spec = _find_spec(package)
        if package_spec and package_spec.submodule_search_locations:
            return PathFinder.find_spec(name, list(package_spec.submodule_search_locations))
    return None


@lru_cache(1024)
def _imported_names(source: bytes, package: str | None) -> list[str]:
    """Return the absolute names of all that a module's `source` may import, and its `package`.

    Relative imports are resolved against `package`. For `from a import b`, both "a" and "a.b" are
    listed, since b may be a module. The list is cached, so it must not be changed.
    """
    names = [package] if package else []
    with suppress(SyntaxError, ImportError):  # Importing the module will report these.
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def import_named(text: str) -> Any:
    """Import and return the object that `text`, "module:name", names, or raise InputError.

    The current folder is appended to `sys.path`, so it is searched last. A module whose file was
    edited since an earlier call is imported again.
    """
    module, _, name = text.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        with guarded():
            return reduce(getattr, name.split("."), _import_current(module))
    except InputError as error:
        advice = _advice_on_import(module, error.__cause__)
        raise InputError(f"Cannot load {text}: {error}. {advice}") from error


def _advice_on_import(module: str, cause: BaseException | None) -> str:
    """Return a sentence on what to do, after `cause` was raised in loading a name from `module`."""
    missing = cause.name if isinstance(cause, ModuleNotFoundError) else None
    # With "a.b" as the module, the missing one may be its package "a".
    if missing is None or f"{module}.".startswith(f"{missing}."):
        return (
            "Expected module:name, with the module installed or in the current folder, and without "
            "its .py."
        )
    package = missing.replace("_", "-")
    if package in RL:
        return how_to_install(module, package)
    return f"{module} was found, but it imports {missing}, which was not."


def _import_current(name: str) -> ModuleType:
    """Import and return the module `name`, afresh if its source has changed since the last call.

    A change in any of the user's modules that it imports counts too. All of those are then dropped
    from `sys.modules`, and their cached bytecode is deleted. The current sources are stored in
    `_sources_at_import`, for the next call to compare.
    """
    old_sources = _sources_at_import.get(name)
    current_sources = read_users_sources(name)
    if old_sources is not None and old_sources != current_sources:
        for stale_name in old_sources:
            if file := users_file(sys.modules.pop(stale_name, None)):
                # Python would reuse the bytecode after an edit within the same second.
                with suppress(OSError):
                    Path(importlib.util.cache_from_source(str(file))).unlink()
    _sources_at_import[name] = current_sources
    return importlib.import_module(name)
