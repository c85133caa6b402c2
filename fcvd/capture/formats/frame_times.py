"""The table beside a LAS file that gives each frame's time."""

from pathlib import Path

import numpy as np

from fcvd.arrays import Floats
from fcvd.columns import Column, place_of
from fcvd.errors import InputError
from fcvd.mission.formats.table import at_line, cells_of, table_of, value_of
from fcvd.text import read_text, within

_MAX_BYTES = 50_000_000
_FRAMES = 1 << 16  # as many as `point_source_id` can number
_TIME_NAMES = ("t", "time", "timestamp", "stamp")
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}


def frame_times_s(file: Path) -> Floats:
    """By frame number; NaN for a frame that has no row. No other column is read."""
    text = read_text(file, _MAX_BYTES)
    with within(file.name):
        table = table_of(text, lambda header: None not in _places(header))
        header = table.top.header or []
        frame_at, time_at = _places(header)
        if frame_at is None or time_at is None:
            raise InputError("need the columns frame and t, in seconds")
        unit_s = _unit_s(header[time_at])
        times_s = np.full(_FRAMES, np.nan)
        for line, row in table.lines:
            with at_line(line):
                cells = cells_of(row, len(header), max(frame_at, time_at) + 1)
                frame = value_of("frame", cells[frame_at])
                if not (frame.is_integer() and 0 <= frame < _FRAMES):
                    raise InputError(f"frame is {frame:g}, need a whole number below {_FRAMES:,}")
                times_s[int(frame)] = value_of("t", cells[time_at]) * unit_s
        known_s = times_s[~np.isnan(times_s)]
        if (np.diff(known_s) <= 0).any() or (np.abs(known_s) > 9e9).any():
            raise InputError("t must be in seconds, and rise from frame to frame")
    return times_s


def _places(header: list[Column]) -> tuple[int | None, int | None]:
    return place_of(header, ["frame"]), place_of(header, _TIME_NAMES)


def _unit_s(column: Column) -> float:
    named = (_SECONDS[word] for word in column.others if word in _SECONDS)
    return column.factor(_SECONDS) or next(named, 1.0)
