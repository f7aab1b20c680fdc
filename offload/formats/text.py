"""Decoding a text file as people save it."""

import codecs
import gzip
import io
import os
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bsmrmr.files import write_whole
from offload.errors import InputError
from offload.formats import limits

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_START_BYTES = 1 << 16
_GZIP = b"\x1f\x8b"
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive, where text belongs; unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind; save the sheet as .xlsx or CSV",
}


@contextmanager
def unpacked(path: str | os.PathLike[str]) -> Iterator[io.BufferedIOBase]:
    """The file, open for reading bytes. A gzip file gives what it holds."""
    with Path(path).open("rb") as stream:
        try:
            yield gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(_GZIP) else stream
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError(f"{path}: this gzip file is damaged or cut short") from None


def read_bytes(path: str | os.PathLike[str], limit: int = limits.TABLE_BYTES) -> bytes:
    """The file's bytes, unless there are more than `limit` of them."""
    with unpacked(path) as stream:
        limits.check(path, os.fstat(stream.fileno()).st_size, limit, "bytes")
        # A pipe has no size and a gzip file hides its own, so the bytes are counted as they come.
        blocks, size = [], 0
        while block := stream.read(1 << 24):
            size += len(block)
            limits.check(path, size, limit, "bytes")
            blocks.append(block)
    return b"".join(blocks)


def ascii_start(data: bytes) -> str:
    """The first characters. Those that tell formats apart are ASCII, in whatever encoding."""
    return re.sub(rb"[\0\x80-\xff]", b"", data[:_START_BYTES]).decode()


def read_start(path: str | os.PathLike[str]) -> str:
    with unpacked(path) as stream:
        return ascii_start(stream.read(_START_BYTES))


def read_text(path: str | os.PathLike[str], limit: int = limits.TABLE_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, without a byte-order mark."""
    return decode(read_bytes(path, limit), os.fspath(path))


def decode(data: bytes, source: str) -> str:
    """Like `read_text`, for bytes that came from the file named `source`."""
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{source}: this file is {what}")
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _utf8_or_windows(data, source)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, line {line}: this is not valid {encoding or 'utf-8'}; "
            "save the file as UTF-8"
        ) from None
    # DOS ends a file with Ctrl-Z, and a crash can leave it padded with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(f"{source}, line {line}: a zero byte, so this is not a text file")
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero half of each Latin letter.
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _utf8_or_windows(data: bytes, source: str) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        if re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]", data):
            # Part of it is UTF-8, so either reading would garble some names.
            raise
        text, at = data.decode("cp1252"), error.start
    # No code page shows itself for certain, so the user gets an example to judge by.
    line, example = text.count("\n", 0, at) + 1, re.split(r"[\s,;|]", text[at : at + 20])[0]
    warnings.warn(
        f"{source}, line {line}: this is not UTF-8, so it is read as Windows-1252; "
        f"if {example or text[at]!r} is garbled, save the file as UTF-8",
        stacklevel=2,
    )
    return text


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    """In UTF-8, and whole or not at all."""
    with write_whole(path) as stream:
        stream.write(text.encode())
