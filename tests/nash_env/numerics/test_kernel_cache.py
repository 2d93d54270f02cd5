"""A kernel gives the same answer, whatever has happened to its cache."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

SOURCE = """
import factors
from factors import OFFSET, halved
from nash_env.numerics.compiling import kernel

@kernel
def line(x):
    return factors.SLOPE * x + OFFSET + halved(x)
"""
FACTORS = """
from nash_env.numerics.compiling import inlined
SLOPE, OFFSET = {}, {}

@inlined
def halved(x):
    return x // {}
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Import the kernel as a new process would, after writing the other file's constants."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "lines.py").write_text(SOURCE)

    def load(slope=2, offset=1, divisor=2):
        (tmp_path / "factors.py").write_text(FACTORS.format(slope, offset, divisor))
        importlib.invalidate_caches()
        for name in ("lines", "factors"):
            sys.modules.pop(name, None)
        return importlib.import_module("lines").line

    return load


def files(line):
    return sorted(Path(line.stats.cache_path).glob("lines.*"))


def test_an_edit_to_another_file_is_seen_and_no_edit_compiles_nothing(fresh):
    assert fresh()(10) == 26
    assert (warm := fresh())(10) == 26
    assert warm.stats.cache_hits
    assert [fresh(3)(10), fresh(3, 2)(10), fresh(3, 2, 5)(10)] == [36, 37, 34]


DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "one bit": lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:],
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_mended(name, fresh):
    (first := fresh())(10)
    (file,) = files(first)
    file.write_bytes(DAMAGE[name](file.read_bytes()))
    for hits in (0, 1):
        assert (line := fresh())(10) == 26
        assert len(line.stats.cache_hits) == hits


def test_a_file_that_can_be_neither_read_nor_written_stops_nothing(fresh):
    (first := fresh())(10)
    (file,) = files(first)
    file.unlink()
    file.mkdir()
    assert fresh()(10) == 26


def test_one_signatures_code_is_never_taken_for_anothers(fresh):
    """Two workers that write at once can cross Numba's own files in this way."""
    first = fresh()
    assert [first(10), first(0.25)] == [26, 1.5]
    one, other = files(first)
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0])
    one.write_bytes(contents[1])
    assert [fresh()(10), fresh()(0.25)] == [26, 1.5]


@pytest.mark.parametrize(
    "body",
    [
        "def f(x): return len(x[:{}])",
        "def f(x, n={}): return n",
        "N = np.array([{}])\n@kernel\ndef f(x): return N[0]",
        "N = (np.r_[np.zeros(999), {}, np.zeros(999)],)\n@kernel\ndef f(x): return N[0].sum()",
        "N = enum.IntEnum('N', dict(A={}))\n@kernel\ndef f(x): return N.A.value",
        "def make(n):\n    @kernel\n    def f(x): return n\n    return f\nf = make({})",
    ],
)
def test_an_edit_to_any_kind_of_constant_is_seen(body, fresh, tmp_path):
    top = "import enum, numpy as np\nfrom nash_env.numerics.compiling import kernel\n"
    code = body if "@kernel" in body else f"@kernel\n{body}"
    for value in (1, 2):
        (tmp_path / "lines.py").write_text(f"{top}{code.format(value)}\nline = f")
        assert fresh()(np.ones(5)) == value
