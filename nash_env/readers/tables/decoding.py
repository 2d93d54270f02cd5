"""Bytes, and the text in them."""

import codecs
import io
import itertools
import re
from pathlib import Path

import charset_normalizer

from nash_env.readers.account import Reading, quote
from nash_env.system.memory import process_memory
from nash_env.system.storage import PathLike

MAX_BYTES = 2**30
MAX_ROWS = 6_000_000
NO_MEMORY = (
    "it does not fit in the memory that this process may use. Export a shorter period or fewer "
    "columns, best as CSV."
)

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Which of a text's first four bytes are zero, where it begins with Latin letters.
_ZEROS = {"0111": "utf-32-le", "1110": "utf-32-be", "0101": "utf-16-le", "1010": "utf-16-be"}
_WESTERN_PAGES = ("cp1252", "mac_roman", "cp850")
_WESTERN_LETTERS = frozenset("äöüßåøæéèêëàâçîïôùûíóúáðþÄÖÜÅØÆÉ€£°²–\xa0")


def read_bytes(path: PathLike, reading: Reading) -> bytes:
    """The whole file, unless it is empty or too large."""
    with Path(path).open("rb") as file:
        size = Path(path).stat().st_size
        # A pipe has no size until it has been read.
        content = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    if max(size, len(content)) > MAX_BYTES:
        raise reading.error("it is larger than the limit of 1 GiB. Export a shorter period.")
    if not content:
        raise reading.error("the file is empty.")
    return content


def check_rows(count: int, reading: Reading) -> None:
    if count > MAX_ROWS:
        raise reading.error(
            f"it has {count:,} rows, over the limit of {MAX_ROWS:,}. Export a shorter period."
        )


def check_memory(least: int, reading: Reading) -> None:
    """The system or a library may end a process that runs out, with no error to catch."""
    if least > 2**26 and least > process_memory():
        raise reading.error(NO_MEMORY)


def check_unpacked(size: int, reading: Reading) -> None:
    if size > MAX_BYTES:
        raise reading.error("it unpacks to more than the limit of 1 GiB. Export a shorter period.")


def find_encoding(content: bytes, reading: Reading) -> str:
    """The encoding in which all of `content` is text."""
    flag = reading.flag("encoding", "NAME")
    zeros = "".join("0" if byte else "1" for byte in content[:4])
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), _ZEROS.get(zeros))
    encoding = reading.hints.encoding or marked or "utf-8"
    try:
        fault = _first_fault(content, encoding)
    except LookupError:
        raise reading.error(f"{quote(encoding)} is no text encoding. Correct {flag}.") from None
    if fault and not (reading.hints.encoding or marked):
        encoding = _code_page(content) or encoding
        fault = _first_fault(content, encoding)
    if fault or _is_binary(open_text(content, encoding).read(4096)):
        raise reading.error(
            f"it is not {encoding} text{f' near row {fault}' if fault else ''}. Save it as CSV, "
            f"xlsx or JSON, unpacked, or name its encoding with {flag}."
        )
    reading.layout["encoding"] = encoding
    return encoding


def open_text(content: bytes, encoding: str) -> io.TextIOWrapper:
    """The text as a stream, so that a large file is never held twice."""
    unmarked = "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
    return io.TextIOWrapper(io.BytesIO(content), unmarked)


def _is_binary(text: str) -> bool:
    return len(re.findall(r"[\x00-\x08\x0e-\x1f]", text)) > 0.05 * len(text)


def _first_fault(content: bytes, encoding: str) -> int | None:
    """The row at which `content` stops being text in `encoding`."""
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


def _code_page(content: bytes) -> str | None:
    accented = list(itertools.islice(re.finditer(rb"[\x80-\xff]", content), 500))
    # A few accents among digits are too little for the detector, which then answers at random.
    special = b"".join(match[0] for match in accented)
    for page in _WESTERN_PAGES:
        letters = special.decode(page, errors="replace")
        if sum(letter in _WESTERN_LETTERS for letter in letters) >= 0.9 * len(letters):
            return page
    start = max(0, content.rfind(b"\n", 0, accented[0].start()))
    match = charset_normalizer.from_bytes(content[start : start + 2**16]).best()
    return match.encoding if match else None
