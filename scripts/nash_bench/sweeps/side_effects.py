"""Find the lines of a user's file that change a library's settings, as `torch.manual_seed` does.

Such a line, for example `torch.set_default_dtype(...)`, can change a learner's results although the
learner does not refer to it. So it goes into the learner's digest. The rest of the file cannot, and
the user is free to edit it: to ask for more seeds, say, or to add a class.
"""

import ast
import inspect
import math
import re
import sys
import traceback
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from nash_env.system.importing import users_file

#: Calls into these packages run experiments, print or draw, and set nothing that a learner reads.
_HARMLESS_PACKAGES = ("nash_bench", "builtins", "matplotlib")
#: The names of functions that change a library's settings, as in `set_num_threads`, `manual_seed`,
#: `use_deterministic_algorithms` and `jax.config.update`.
_SETTER_NAME = re.compile(r"^set|seed|^use_|^enable|^disable|^update|^register|^patch|^putenv")


def library_settings(module: ModuleType) -> list[Any]:
    """Return the top-level statements by which `module` has changed a library's settings so far.

    Each item is a pair: the statement's source text, and the values of the numbers and strings
    that the statement refers to by name. The list is empty if the source cannot be read.
    """
    try:
        tree = ast.parse(inspect.getsource(module))
    except (OSError, TypeError, SyntaxError):  # It was typed at a prompt, or edited since it ran.
        return []
    namespace = module.__dict__
    running_line = _running_line(module)

    settings = []
    for statement in _top_level_statements(tree):
        has_run = (statement.end_lineno or statement.lineno) < running_line
        if has_run and any(
            _is_library_object(namespace.get(name)) for name in _changed_names(statement)
        ):
            names = [node.id for node in ast.walk(statement) if isinstance(node, ast.Name)]
            values = [namespace.get(name) for name in names]
            constants = [value for value in values if isinstance(value, int | float | str)]
            settings.append((ast.unparse(statement), constants))
    return settings


def _running_line(module: ModuleType) -> float:
    """Return the number of the top-level line that `module` is running, or infinity if it ended."""
    for frame, line in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals is module.__dict__ and frame.f_code.co_name == "<module>":
            return line
    return math.inf


def _top_level_statements(node: ast.AST) -> Iterator[ast.stmt]:
    """Yield the expressions and assignments under `node` that are in no function and no class."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Expr | ast.Assign | ast.AugAssign):
            yield child
        elif not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield from _top_level_statements(child)


def _changed_names(statement: ast.stmt) -> Iterator[str]:
    """Yield the names of the objects that `statement` modifies in place.

    The name is the `a` in `a.set_b(...)`, `a.b = ...` or `a[k] = ...`. A plain `a = ...` has none.
    """
    targets: list[ast.expr] = []
    if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call):
        function_name = ast.unparse(statement.value.func).rpartition(".")[2]
        if _SETTER_NAME.search(function_name):
            targets = [statement.value]
    elif isinstance(statement, ast.Assign):
        targets = statement.targets
    elif isinstance(statement, ast.AugAssign):
        targets = [statement.target]

    for target in targets:
        if isinstance(target, ast.Name):
            continue
        root = target
        while isinstance(root, ast.Attribute | ast.Subscript | ast.Call):
            root = root.func if isinstance(root, ast.Call) else root.value
        if isinstance(root, ast.Name):
            yield root.id


def _is_library_object(value: object) -> bool:
    """Return whether `value` is a module, class or function of a library that may have settings.

    Any module, class or function counts, except those from the user's own files or from
    `_HARMLESS_PACKAGES`, which set nothing that a learner reads.
    """
    if not (inspect.ismodule(value) or inspect.isclass(value) or inspect.isroutine(value)):
        return False
    if inspect.ismodule(value):
        module_name = value.__name__
    else:
        module_name = getattr(value, "__module__", None) or ""
    is_users = module_name == "__main__" or users_file(sys.modules.get(module_name)) is not None
    return not is_users and module_name.partition(".")[0] not in _HARMLESS_PACKAGES
