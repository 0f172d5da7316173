"""Reading text however it was saved, and writing text that spreadsheets leave alone."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

lazy from bs4 import UnicodeDammit

from wlsrun.errors import InputError

LEGACY_ENCODINGS = ("windows-1252", "latin-1")  # Latin-1 decodes the five bytes that Windows-1252 lacks
_BLOCK_SIZE = 1 << 20
_NUL_PADDED_TEXT = re.compile(r"(?:[\t-~]\0{1,3})+[\t-~]")


def detect_encoding(data: bytes) -> str:
    """Return the encoding that the byte order mark of `data` names, else UTF-8, else a legacy encoding.

    Decoding with it keeps the mark, as U+FEFF. `data` must not end inside a character.
    """
    if len(data) < 4:  # the library logs a warning for empty text, with or without a byte order mark
        return "utf-8"
    # Latin-1 never fails, so the result does not depend on whether a chardet package is installed.
    return str(UnicodeDammit(data, user_encodings=["utf-8", *LEGACY_ENCODINGS]).original_encoding)


def is_nul_padded(text: str) -> bool:
    """Return whether `text` starts as UTF-16 or UTF-32 does when it is decoded as single bytes."""
    head = text[:4096]
    return 4 * sum(map(len, _NUL_PADDED_TEXT.findall(head))) > len(head)


def require_decoded(text: str, source: object) -> None:
    """Raise InputError if `text`, the start of the file `source`, is undetected UTF-16 or UTF-32."""
    if is_nul_padded(text):
        raise InputError(
            f"{source} looks like UTF-16 or UTF-32 that lacks a byte order mark or is truncated. "
            "Save it as UTF-8, or as UTF-16 with a byte order mark."
        )


def read_block(file: BinaryIO, size: int = _BLOCK_SIZE) -> bytes:
    """Read `size` bytes, a multiple of 4, and up to 64 KiB more so as not to end inside a character."""
    chunks = [file.read(size)]
    while not chunks[-1][-2:].isascii() and len(chunks) <= 1024:
        chunks.append(file.read(64))
    return b"".join(chunks)


@contextmanager
def wrap_read_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}. Check the path.") from error


def detect_file_encoding(path: Path) -> str:
    """Return the encoding of a file of any size, in constant memory. It is UTF-8 only if every block is."""
    with wrap_read_errors(path), path.open("rb") as file:
        while block := read_block(file):
            if (encoding := detect_encoding(block)) != "utf-8":
                return encoding
    return "utf-8"


def read_text(path: Path, limit: int) -> str:
    with wrap_read_errors(path), path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit:,} bytes. Check that it is the right file."
        )
    require_decoded(text := decode_text(data), path)
    return text


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """Return `data` as text, with \\n for each line end. By default, `encoding` is detected."""
    text = data.decode(encoding or detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def escape_spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet shows rather than runs."""
    return "'" + text if text.lstrip()[:1] in tuple("=+-@") or text[:1] in ("\t", "\r") else text


def unescape_spreadsheet_text(text: str) -> str:
    """The inverse of `escape_spreadsheet_text`."""
    return text[1:] if text and escape_spreadsheet_text(text[1:]) == text else text


def format_csv_table(names: Iterable[str], rows: Iterable[Iterable[object]] = ()) -> str:
    """A header that a spreadsheet does not run, and these rows under it."""
    return format_csv_rows([map(escape_spreadsheet_text, names), *rows])


def format_csv_rows(rows: Iterable[Iterable[object]]) -> str:
    """Floats are written in full: reading them back gives the same bits."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()
