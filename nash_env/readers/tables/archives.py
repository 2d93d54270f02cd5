"""The file inside a compressed one, or inside a zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO

from nash_env.readers.account import Reading
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import named_part, only_table

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh\d1AY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_WORKBOOK_PARTS = re.compile(r"xl/|(?:\[Content_Types\]\.xml|mimetype)$")
_HIDDEN = re.compile(r"(?:^|/)(?:\.[^/]|__MACOSX/)|/$")
# A zip with a password, or with a rare method, raises a RuntimeError.
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_MOST_LAYERS = 3


def unpack(content: bytes, reading: Reading, count_dated: Callable[[str, bytes], int]) -> bytes:
    """`content` without its packing. `count_dated` judges a zip's files by name and content."""
    for _ in range(_MOST_LAYERS + 1):
        try:
            inner = _inside(content, reading, count_dated)
        except _DAMAGE as error:
            raise reading.error(
                f"it is not an archive or workbook that can be read ({error}). If it has a "
                "password, unpack it; if it is damaged, fetch or save it again."
            ) from None
        if inner is None:
            return content
        content = inner
    raise reading.error(f"it is packed more than {_MOST_LAYERS} times over. Unpack it.")


def _inside(
    content: bytes, reading: Reading, count_dated: Callable[[str, bytes], int]
) -> bytes | None:
    for mark, stream in _STREAMS.items():
        if re.match(mark, content):
            return _read(stream(io.BytesIO(content)), reading)
    if not content.startswith(ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        decoding.check_unpacked(sum(part.file_size for part in archive.infolist()), reading)
        if any(map(_WORKBOOK_PARTS.match, archive.namelist())):
            return None
        names = [name for name in archive.namelist() if not _HIDDEN.search(name)]
        if not names:
            return b""
        reading.layout["member"] = member = named_part(names, "member", reading) or only_table(
            {name: count_dated(name, _read(archive.open(name), reading)) for name in names},
            "member",
            reading,
        )
        return _read(archive.open(member), reading)


def _read(stream: io.BufferedIOBase | IO[bytes], reading: Reading) -> bytes:
    """In pieces, since only unpacking shows the true size."""
    with stream, io.BytesIO() as unpacked:
        while piece := stream.read(2**24):
            decoding.check_unpacked(unpacked.tell() + len(piece), reading)
            unpacked.write(piece)
        return unpacked.getvalue()
