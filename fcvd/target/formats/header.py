"""The text header of a PLY or PCD file, whose body may be text or binary."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fcvd.errors import InputError
from fcvd.target.formats.shape import MAX_BYTES
from fcvd.target.formats.tables import Lines
from fcvd.text import as_text, encoding_of, open_binary, quoted

_MAX_HEADER_BYTES = 1 << 16


@dataclass(frozen=True)
class Header:
    file: Path
    lines: list[list[str]]  # the words of each, in lower case
    size_bytes: int  # right only before a binary body

    @property
    def body_bytes(self) -> int:
        return self.file.stat().st_size - self.size_bytes

    @contextmanager
    def binary_body(self) -> Iterator[io.BufferedReader]:
        with self.file.open("rb") as stream:
            stream.seek(self.size_bytes)
            yield stream

    @contextmanager
    def text_body(self) -> Iterator[Lines]:
        with as_text(open_binary(self.file, MAX_BYTES)) as stream:
            lines = Lines(stream)
            for _ in self.lines:
                stream.readline()
            lines.read = len(self.lines)
            yield lines


def read_header(file: Path, last_word: str) -> Header:
    """Everything up to the end of the line that starts with `last_word`."""
    with open_binary(file, MAX_BYTES) as stream:
        head = stream.read(_MAX_HEADER_BYTES)
    encoding = encoding_of(head)
    # Latin-1 gives one character for each byte, which tells where a binary body starts.
    text = head.decode(encoding if encoding[:6] in ("utf-16", "utf-32") else "latin-1", "replace")
    end = re.search(
        rf"(?<=[\r\n])[ \t]*{last_word}(?![^\s;,])[^\r\n]*(\r\n|\n|\r|$)", text, re.IGNORECASE
    )
    if end is None:
        raise InputError(f"is cut off or of another format: its header has no {last_word} line")
    header = text[: end.start(1)].replace("\xc2\xa0", " ").lower().removeprefix("\xef\xbb\xbf")
    lines = [re.findall(r"[^\s;,]+", line) for line in re.split(r"\r\n|\n|\r", header)]
    return Header(file, lines, end.end())


def whole_number(word: str, name: str) -> int:
    if not re.fullmatch(r"[0-9]{1,30}", word):
        raise InputError(f"the header's {name} is {quoted(word)}, need a whole number")
    return int(word)
