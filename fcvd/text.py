"""Text files as people save them: any common encoding and line ending."""

import codecs
import io
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from fcvd.errors import InputError

_SNIFF_BYTES = 1 << 20
_MARKS = (  # UTF-32 first: its mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def naming(file: Path) -> Iterator[None]:
    """Put the file's name before whatever goes wrong while it is read."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except OSError as error:
        raise InputError(f"{file}: {error.strerror or error}") from error


def open_binary(file: Path, limit_bytes: int) -> BinaryIO:
    """Open a regular file that is no larger than the limit. Use it under `naming`."""
    if "\0" in str(file):
        raise InputError("is not a file's name")
    status = file.stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
        raise InputError(f"is {kind}, need a file")
    if status.st_size > limit_bytes:
        raise InputError(
            f"is {status.st_size / 1e6:,.1f} MB, over the limit of {limit_bytes / 1e6:,.0f} MB"
        )
    return file.open("rb")


def encoding_of(head: bytes) -> str:
    """The encoding of a text that starts with these bytes."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[:400:2], head[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def as_text(stream: BinaryIO) -> TextIO:
    """Decode a file for reading in pieces. Every line ends in a plain newline."""
    head = stream.read(_SNIFF_BYTES)
    stream.seek(0)
    encoding = encoding_of(head)
    if "\0" in head.decode(encoding, "replace").rstrip("\0"):
        stream.close()
        raise InputError("is not a text file")
    return io.TextIOWrapper(stream, encoding, errors="replace")


def read_text(file: Path, limit_bytes: int) -> str:
    with naming(file), as_text(open_binary(file, limit_bytes)) as stream:
        # Joined files keep their byte-order marks, and DOS tools end a file with Ctrl-Z.
        return stream.read().replace("\ufeff", "").rstrip("\x1a\0")


def write_text(file: Path, text: str) -> None:
    """Replace a file in one step, so that a failure leaves the old one whole."""
    draft = file.with_name(f".{file.name}.part")
    try:
        draft.write_text(text, "utf-8")
        draft.replace(file)
    except OSError as error:
        if draft.is_file():
            draft.unlink()
        raise InputError(f"{file}: cannot write: {error.strerror}") from error


def quoted(value: object) -> str:
    """A user's value, short and safe to put in a one-line message."""
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."
