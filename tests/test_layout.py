"""`tests/` mirrors the packages, so that a module's tests can be found."""

import importlib
from pathlib import Path

import pytest


def folders_with(files, top):
    """Return the folders under `top`, relative to it, that hold any of these `files`."""
    return {file.parent.relative_to(top).as_posix() for file in files}


@pytest.mark.parametrize("package", ["nash_env", "nash_agents", "nash_bench"])
def test_each_folder_of_a_package_has_a_folder_of_tests_and_the_reverse(package, root):
    source = Path(importlib.import_module(package).__file__).parent
    tests = root / "tests" / package
    source_folders = folders_with(source.rglob("*.py"), source)
    assert folders_with(tests.rglob("test_*.py"), tests) == source_folders
