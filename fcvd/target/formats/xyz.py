"""Clouds as a plain table: a point a line, with or without a title and a header."""

import re
from pathlib import Path

from fcvd import rows
from fcvd.errors import InputError
from fcvd.target.formats.shape import MAX_BYTES, Shape, gather
from fcvd.target.formats.tables import Lines, text_points
from fcvd.text import as_text, open_binary

_NAMES = (
    ("x", "e", "east", "easting", "lon", "long", "longitude"),
    ("y", "n", "north", "northing", "lat", "latitude"),
    ("z", "h", "u", "up", "height", "elevation", "elev", "alt", "altitude"),
)
_MAX_TITLE_LINES = 100
_SAMPLE_LINES = 200


def read_xyz(file: Path) -> Shape:
    with as_text(open_binary(file, MAX_BYTES)) as stream:
        lines = Lines(stream)
        columns, named = _skip_to_points(lines)
        numbers, sample = lines.peek(_SAMPLE_LINES)
        separator = rows.separator_of(sample[0])
        width = max(len(rows.cells(sample[0], separator)), max(columns) + 1)
        whole = separator == "," and not any("." in line or '"' in line for line in sample)
        if whole and width > 3 and width != named:
            raise InputError(
                f"line {numbers[0]}: its commas could part columns or decimals; "
                "save it with decimal points, or with semicolons between the columns"
            )
        return gather(text_points(block, columns, width) for block in lines.blocks())


def _skip_to_points(lines: Lines) -> tuple[list[int], int | None]:
    """The columns of x, y and z, and how many columns the header names if there is one."""
    columns, named = [0, 1, 2], None
    for _ in range(_MAX_TITLE_LINES):
        sample = lines.peek(1)[1]
        if not sample:
            break
        separator = rows.separator_of(sample[0])
        cells = rows.cells(sample[0], separator)
        indent = next((place for place, cell in enumerate(cells) if cell), 0)
        numeric = sum(map(rows.is_number, cells))
        if named and numeric:
            return columns, named
        is_title = separator is None and not rows.is_number(cells[0] if cells else "")
        if len(cells) >= 3 and numeric >= 2 and not is_title:
            return [indent + column for column in columns], None
        lines.take(1)
        names = rows.column_names(sample[0])
        found = [
            [k for k, name in enumerate(names) if re.split("[_ ]", name)[0] in axis]
            for axis in _NAMES
        ]
        if all(found):
            columns, named = [places[0] for places in found], len(names)
    raise InputError("holds no points: need lines of x, y and z")
