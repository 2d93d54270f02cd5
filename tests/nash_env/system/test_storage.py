import pytest

from nash_env.system.storage import clear_leftovers, write_atomically

KILLED = """
import os
from nash_env.system.storage import write_atomically
write_atomically("out.csv", map(os._exit, [0]))
"""


def test_the_next_writer_clears_a_killed_ones_file_and_nothing_else(python, tmp_path):
    python("-c", KILLED)
    assert len([*tmp_path.iterdir()]) == 1
    (tmp_path / ".mine.partial").touch()
    write_atomically(tmp_path / "other.csv", "text")
    assert sorted(file.name for file in tmp_path.iterdir()) == [".mine.partial", "other.csv"]


def test_a_living_writers_file_is_left_alone(tmp_path):
    def pieces():
        yield "a"
        clear_leftovers(tmp_path)
        yield "b"

    write_atomically(tmp_path / "out.csv", pieces())
    assert (tmp_path / "out.csv").read_text() == "ab"


@pytest.mark.parametrize("folder", ["missing", "a file"])
def test_an_error_names_the_users_path(folder, tmp_path):
    (tmp_path / "a file").touch()
    with pytest.raises(OSError, match=r"out\.csv") as failed:
        write_atomically(tmp_path / folder / "out.csv", "text")
    assert failed.value.filename == str(tmp_path / folder / "out.csv")
