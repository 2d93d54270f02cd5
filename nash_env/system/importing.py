"""Finding a user's own game or learner from its "module:name", as its file is now."""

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

_OURS = ("nash_env", "nash_agents", "nash_bench")
#: With `pip install --user`, these lie within the home folder.
_LIBRARY_FOLDERS = frozenset(["site-packages", "dist-packages"])
#: For each module that was named, its `sources` as they were then.
_named: dict[str, dict[str, bytes]] = {}


def is_import_name(text: str) -> bool:
    """Whether `text` has the form "package.module:name"."""
    return re.fullmatch(r"[\w.]+:[\w.]+", text) is not None


def users_file(module: object) -> Path | None:
    """The source of a module that is the user's: neither ours, nor Python's, nor a library's."""
    names = getattr(module, "__dict__", {})
    return _if_users(names.get("__name__"), names.get("__file__"))


def _if_users(name: object, file: object) -> Path | None:
    if not isinstance(name, str) or not isinstance(file, str) or not file.endswith(".py"):
        return None
    path = Path(file)
    if name.partition(".")[0] in _OURS or not _LIBRARY_FOLDERS.isdisjoint(path.parts):
        return None
    return path if path.is_file() and not _is_pythons_own(path) else None


@lru_cache(4096)
def _is_pythons_own(file: Path) -> bool:
    """Tell whether `file` is in the standard library, which Homebrew, for one, names by a link."""
    libraries = Path(sysconfig.get_path("stdlib")), Path(ast.__file__).parent
    folders = {*libraries, *(library.resolve() for library in libraries)}
    return not folders.isdisjoint([*file.parents, *file.resolve().parents])


def sources(name: str) -> dict[str, bytes]:
    """The text of a module of the user's, and of all of theirs that it may import, by name."""
    found: dict[str, bytes] = {}
    waiting, seen = [name], {"__main__"}
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            if (spec := _find(name)) and (file := _if_users(name, spec.origin)):
                found[name] = file.read_bytes()
                waiting += _imports(found[name], spec.parent)
    return found


def _find(name: str) -> ModuleSpec | None:
    """Where a module is, without importing its package as `importlib.util.find_spec` would."""
    package = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not package or name in sys.modules:
            return importlib.util.find_spec(name)
        if (outer := _find(package)) and outer.submodule_search_locations:
            return PathFinder.find_spec(name, list(outer.submodule_search_locations))
    return None


@lru_cache(1024)
def _imports(source: bytes, package: str | None) -> list[str]:
    names = [package] if package else []
    with suppress(SyntaxError, ImportError):  # which importing it will report
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def import_named(text: str) -> Any:
    """The object that "module:name" names. The current folder is searched too, and last."""
    module, _, name = text.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        with guarded():
            return reduce(getattr, name.split("."), _import_current(module))
    except InputError as error:
        raise InputError(
            f"Cannot load {text}: {error}. Expected module:name, with the module installed or in "
            "the current folder, and without its .py."
        ) from error


def _import_current(name: str) -> ModuleType:
    """A name stands for the file, so a module that was edited since it was named is read again."""
    before, now = _named.get(name), sources(name)
    if before is not None and before != now:
        for stale in before:
            if file := users_file(sys.modules.pop(stale, None)):
                with suppress(OSError):  # compiled code misses an edit within the same second
                    Path(importlib.util.cache_from_source(str(file))).unlink()
    _named[name] = now
    return importlib.import_module(name)
