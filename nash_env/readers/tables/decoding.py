"""Read a file's bytes, check the limits on its size, and find the encoding of its text."""

import codecs
import io
import itertools
import re
from pathlib import Path

import charset_normalizer

from nash_env.readers.account import ReadContext, quote
from nash_env.system.memory import process_memory
from nash_env.system.storage import PathLike

MAX_BYTES = 2**30
MAX_ROWS = 6_000_000
NO_MEMORY = (
    "the file does not fit in the memory that this process may use. Export a shorter period or "
    "fewer columns, best as CSV."
)

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Without a byte order mark, text that begins with Latin letters shows its encoding by which of its
# first four bytes are zero. In these keys, a 1 stands for a zero byte.
_ENCODING_BY_ZEROS = {
    "0111": "utf-32-le",
    "1110": "utf-32-be",
    "0101": "utf-16-le",
    "1010": "utf-16-be",
}
# The Windows, Mac and DOS code pages for western Europe, and the non-ASCII characters usual there.
_WESTERN_PAGES = ("cp1252", "mac_roman", "cp850")
_WESTERN_LETTERS = frozenset("äöüßåøæéèêëàâçîïôùûíóúáðþÄÖÜÅØÆÉ€£°²–\xa0")


def read_bytes(path: PathLike, context: ReadContext) -> bytes:
    """Return the content of the file at `path`.

    Raises `InputError`, naming the file of `context`, if it is empty or over 1 GiB, and `OSError`
    if it cannot be opened.
    """
    with Path(path).open("rb") as file:
        size = Path(path).stat().st_size
        # A pipe has no size until it has been read.
        content = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    if max(size, len(content)) > MAX_BYTES:
        raise context.error("the file is larger than the limit of 1 GiB. Export a shorter period.")
    if not content:
        raise context.error("the file is empty. Export it again.")
    return content


def check_row_count(count: int, context: ReadContext) -> None:
    """Raise `InputError`, naming the file of `context`, if its row `count` is over `MAX_ROWS`."""
    if count > MAX_ROWS:
        raise context.error(
            f"the file has {count:,} rows, over the limit of {MAX_ROWS:,}. Export a shorter period."
        )


def check_memory(bytes_needed: int, context: ReadContext) -> None:
    """Raise `InputError` if `bytes_needed` is over 64 MiB and more than this process may use.

    The check comes in advance, since the system or a library may end a process that runs out of
    memory, with no error to catch.
    """
    if bytes_needed > 2**26 and bytes_needed > process_memory():
        raise context.error(NO_MEMORY)


def check_unpacked_size(size: int, context: ReadContext) -> None:
    """Raise `InputError`, naming the file of `context`, if its unpacked `size` is over 1 GiB.

    `size` is in bytes.
    """
    if size > MAX_BYTES:
        raise context.error(
            "the file unpacks to more than the limit of 1 GiB. Export a shorter period."
        )


def find_encoding(content: bytes, context: ReadContext) -> str:
    """Return the name of the text encoding of `content`, and record it in `context.layout`.

    The encoding is the user's hint, or the one that the first bytes show, or UTF-8, or failing that
    a guessed code page. Raises `InputError` if not all of `content` is text in that encoding.
    """
    flag = context.flag("encoding", "NAME")
    zeros = "".join("0" if byte else "1" for byte in content[:4])
    evident_encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)),
        _ENCODING_BY_ZEROS.get(zeros),
    )
    encoding = context.hints.encoding or evident_encoding or "utf-8"
    try:
        bad_row = _first_undecodable_row(content, encoding)
    except LookupError:
        raise context.error(f"{quote(encoding)} is no text encoding. Correct {flag}.") from None
    if bad_row and not (context.hints.encoding or evident_encoding):
        encoding = _guess_code_page(content) or encoding
        bad_row = _first_undecodable_row(content, encoding)
    if bad_row or _is_binary(open_text(content, encoding).read(4096)):
        location = f" near row {bad_row}" if bad_row else ""
        raise context.error(
            f"the file is not {encoding} text{location}. Save it as CSV, "
            f"xlsx or JSON, unpacked, or name its encoding with {flag}."
        )
    context.layout["encoding"] = encoding
    return encoding


def open_text(content: bytes, encoding: str) -> io.TextIOWrapper:
    """Return `content` as a stream of text in `encoding`, without any UTF-8 byte order mark.

    With a stream, a large file is never held in memory twice.
    """
    codec = "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
    return io.TextIOWrapper(io.BytesIO(content), codec)


def _is_binary(text: str) -> bool:
    """Return whether over 5% of `text` is control characters, other than tabs and line breaks."""
    return len(re.findall(r"[\x00-\x08\x0e-\x1f]", text)) > 0.05 * len(text)


def _first_undecodable_row(content: bytes, encoding: str) -> int | None:
    """Return the first line of `content` (from 1) that `encoding` cannot decode, or None."""
    stream = io.BytesIO(content)
    with io.TextIOWrapper(stream, encoding) as text:
        try:
            while text.read(2**20):
                pass
        except UnicodeDecodeError as error:
            return content.count(b"\n", 0, stream.tell() - len(error.object) + error.start) + 1
        except UnicodeError:
            return 1
    return None


def _guess_code_page(content: bytes) -> str | None:
    """Return the likely encoding of `content`, which is not UTF-8, or None if nothing fits."""
    accented = list(itertools.islice(re.finditer(rb"[\x80-\xff]", content), 500))
    # The western code pages are tried first: a few accents among digits are too little for
    # charset_normalizer, which then answers at random.
    accented_bytes = b"".join(match[0] for match in accented)
    for page in _WESTERN_PAGES:
        letters = accented_bytes.decode(page, errors="replace")
        if sum(letter in _WESTERN_LETTERS for letter in letters) >= 0.9 * len(letters):
            return page
    start = max(0, content.rfind(b"\n", 0, accented[0].start()))
    match = charset_normalizer.from_bytes(content[start : start + 2**16]).best()
    return match.encoding if match else None
