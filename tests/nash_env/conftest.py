import itertools

import pytest


@pytest.fixture
def write(tmp_path):
    """Write lines, or bytes, to a new file."""
    numbers = itertools.count()

    def write(*lines, encoding="utf-8"):
        path = tmp_path / f"file-{next(numbers)}.csv"
        raw = lines and isinstance(lines[0], bytes)
        path.write_bytes(lines[0] if raw else "".join(f"{x}\n" for x in lines).encode(encoding))
        return path

    return write
