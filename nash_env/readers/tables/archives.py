"""Extract the table from a gzip, bzip2, xz or zip file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO

from nash_env.errors import InputError
from nash_env.readers.account import ReadContext
from nash_env.readers.tables import decoding
from nash_env.readers.tables.grid import only_table, requested_part

ZIP_SIGNATURE = b"PK\x03\x04"
# For each compression, a pattern for the first bytes of a file, and how to open such a file.
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh\d1AY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
# Names in a zip that show it to be a workbook, such as "xl/workbook.xml" or "mimetype".
_WORKBOOK_PARTS = re.compile(r"xl/|(?:\[Content_Types\]\.xml|mimetype)$")
# Names in a zip that hold no data: ".DS_Store", "__MACOSX/a.csv", and folders such as "data/".
_HIDDEN = re.compile(r"(?:^|/)(?:\.[^/]|__MACOSX/)|/$")
#: What Python's unpackers raise for a damaged file. A zip with a password, or with a rare
#: compression method, raises a RuntimeError. One that has lost bytes raises a ValueError.
DAMAGE_ERRORS = (
    OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError
)  # fmt: skip
_MAX_LAYERS = 3


def unpack(
    content: bytes, context: ReadContext, score_member: Callable[[str, bytes], int]
) -> bytes:
    """Return `content` with every layer of compression or zip removed, or as it is if not packed.

    `score_member(name, content)` rates how much a file in a zip looks like a table, so that one
    file can be chosen among several. Its name is recorded in `context.layout`. Raises `InputError`
    for a damaged, too large or too deeply nested archive, or if no one file stands out.
    """
    for _ in range(_MAX_LAYERS + 1):
        try:
            inner_content = _unpack_one_layer(content, context, score_member)
        except InputError:  # it is a ValueError too, and has its own message
            raise
        except DAMAGE_ERRORS as error:
            raise context.error(
                f"the file is not an archive or workbook that can be read ({error}). If it has a "
                "password, unpack it; if it is damaged, fetch or save it again."
            ) from None
        if inner_content is None:
            return content
        content = inner_content
    raise context.error(f"the file is packed more than {_MAX_LAYERS} times over. Unpack it.")


def _unpack_one_layer(
    content: bytes, context: ReadContext, score_member: Callable[[str, bytes], int]
) -> bytes | None:
    """Return the file inside `content`, or None if `content` is a workbook or is not packed.

    Of several files in a zip, the one that the hint `member` names is taken, or else the only one
    that holds a table, going by `score_member(name, content)`, a count of its rows with a date. Its
    name is recorded in `context.layout`. A zip with no visible file gives b"". Raises `InputError`
    if no one file qualifies, or if the unpacked size is over the limit.
    """
    for signature, decompressor in _DECOMPRESSORS.items():
        if re.match(signature, content):
            return _read_stream(decompressor(io.BytesIO(content)), context)
    if not content.startswith(ZIP_SIGNATURE):
        return None

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        decoding.check_unpacked_size(sum(part.file_size for part in archive.infolist()), context)
        if any(map(_WORKBOOK_PARTS.match, archive.namelist())):
            return None
        names = [name for name in archive.namelist() if not _HIDDEN.search(name)]
        if not names:
            return b""
        member = requested_part(names, "member", context)
        if not member:
            scores = {
                name: score_member(name, _read_stream(archive.open(name), context))
                for name in names
            }
            member = only_table(scores, "member", context)
        context.layout["member"] = member
        return _read_stream(archive.open(member), context)


def _read_stream(stream: io.BufferedIOBase | IO[bytes], context: ReadContext) -> bytes:
    """Return all the bytes of `stream`, and close it.

    Raises `InputError`, naming the file of `context`, if there are over `decoding.MAX_BYTES`.
    """
    # Only unpacking shows the true size, so the stream is read and checked in pieces.
    with stream, io.BytesIO() as unpacked:
        while piece := stream.read(2**24):
            decoding.check_unpacked_size(unpacked.tell() + len(piece), context)
            unpacked.write(piece)
        return unpacked.getvalue()
