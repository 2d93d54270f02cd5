"""What a user's file changes in libraries when it runs, as `torch.set_default_dtype(...)` does.

Such a line can change a learner's results, though the learner does not refer to it. The rest of
the file cannot, so the user is free to edit it: to ask for more seeds, say, or to add a class.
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
_HARMLESS = ("nash_bench", "builtins", "matplotlib")
#: The names of functions that change a library's settings, as in `set_num_threads`, `manual_seed`,
#: `use_deterministic_algorithms` and `jax.config.update`.
_SETTER = re.compile(r"^set|seed|^use_|^enable|^disable|^update|^register|^patch|^putenv")


def library_settings(module: ModuleType) -> list[Any]:
    """Return the top-level statements by which `module` has changed a library's settings.

    Each comes with the values of the numbers and texts that it names.
    """
    try:
        tree = ast.parse(inspect.getsource(module))
    except (OSError, TypeError, SyntaxError):  # typed at a prompt, or edited since it ran
        return []
    namespace, running_line = module.__dict__, _running_line(module)
    found = []
    for statement in _simple_statements(tree):
        has_run = (statement.end_lineno or statement.lineno) < running_line
        if has_run and any(_is_librarys(namespace.get(name)) for name in _changed_names(statement)):
            names = [node.id for node in ast.walk(statement) if isinstance(node, ast.Name)]
            values = [namespace.get(name) for name in names]
            constants = [value for value in values if isinstance(value, int | float | str)]
            found.append((ast.unparse(statement), constants))
    return found


def _running_line(module: ModuleType) -> float:
    """Return the line that a script has got to, or infinity if `module` has run to its end."""
    for frame, line in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals is module.__dict__ and frame.f_code.co_name == "<module>":
            return line
    return math.inf


def _simple_statements(node: ast.AST) -> Iterator[ast.stmt]:
    """Yield the calls and assignments under `node` that are in no function and no class."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Expr | ast.Assign | ast.AugAssign):
            yield child
        elif not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield from _simple_statements(child)


def _changed_names(statement: ast.stmt) -> Iterator[str]:
    """Yield the `a` of a statement `a.set_b(...)`, `a.b = ...` or `a[k] = ...`."""
    targets: list[ast.expr] = []
    if isinstance(statement, ast.Expr) and isinstance(call := statement.value, ast.Call):
        if _SETTER.search(ast.unparse(call.func).rpartition(".")[2]):
            targets = [call]
    elif isinstance(statement, ast.Assign):
        targets = statement.targets
    elif isinstance(statement, ast.AugAssign):
        targets = [statement.target]
    for target in (each for each in targets if not isinstance(each, ast.Name)):
        while isinstance(target, ast.Attribute | ast.Subscript | ast.Call):
            target = target.func if isinstance(target, ast.Call) else target.value
        if isinstance(target, ast.Name):
            yield target.id


def _is_librarys(value: object) -> bool:
    """Tell whether `value` is a module, class or function of a library that holds settings."""
    if not (inspect.ismodule(value) or inspect.isclass(value) or inspect.isroutine(value)):
        return False
    home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or ""
    is_users = home == "__main__" or users_file(sys.modules.get(home)) is not None
    return not is_users and home.partition(".")[0] not in _HARMLESS
