"""Lists of 5-DoF viewpoints: a table, or FC-Planner's trajectory output."""

import math
import re
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np

from fcvd import rows
from fcvd.arrays import Floats
from fcvd.errors import InputError
from fcvd.mission.interpret import MAX_RANGE_M
from fcvd.text import naming, read_text

MAX_BYTES = 64_000_000
MAX_ROWS = 500_000
THIN_M, THIN_RAD = 0.25, math.radians(5.0)  # how far a thinned path may stray
_WINDOW = 2000  # rows thinned at once, which keeps the work in line with the length
_AXES = ("x", "y", "z", "pitch", "yaw")
_ALIASES = {"east": "x", "north": "y", "up": "z", "heading": "yaw"}
_LABELLED = re.compile(r"\b(x|y|z|pitch|yaw)\s*:\s*([^\s;|,\"]*(?:,\d[^\s;|,\"]*)?)", re.IGNORECASE)

Line = tuple[int, str]


def read_viewpoints(file: Path) -> Floats:
    """(n, 5) poses in the site frame. A dense trajectory is thinned to viewpoints."""
    text = read_text(file, MAX_BYTES)
    with naming(file):
        if text.count("\n") > 2 * MAX_ROWS:
            raise InputError(f"has over {MAX_ROWS:,} rows, the limit")
        lines = [line for line in enumerate(text.split("\n"), 1) if not rows.is_blank(line[1])]
        if len(lines) > MAX_ROWS:
            raise InputError(f"has over {MAX_ROWS:,} rows, the limit")
        labelled = [k for k, (_, row) in enumerate(lines[:100]) if len(_LABELLED.findall(row)) > 2]
        poses = _labelled(lines[labelled[0] :]) if labelled else _table(lines)
    steps_m = np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1)
    return (
        thinned(poses) if labelled or (len(poses) > 100 and np.median(steps_m) < THIN_M) else poses
    )


def thinned(poses: Floats) -> Floats:
    """The poses between which interpolation stays close to all the others (Douglas-Peucker)."""
    scaled = np.column_stack([poses[:, :3] / THIN_M, np.unwrap(poses[:, 3:], axis=0) / THIN_RAD])
    along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(scaled, axis=0), axis=1) + 1e-9))
    kept = np.zeros(len(poses), np.bool_)
    kept[::_WINDOW] = kept[-1] = True
    ends = np.flatnonzero(kept)
    spans = list(pairwise(ends))
    while spans:
        first, last = spans.pop()
        share = (along[first:last, None] - along[first]) / (along[last] - along[first])
        error = scaled[first:last] - (scaled[first] + share * (scaled[last] - scaled[first]))
        stray = np.maximum(np.linalg.norm(error[:, :3], axis=1), abs(error[:, 3:]).max(axis=1))
        # Half a turn between two viewpoints could be flown either way round.
        turns_far = abs(scaled[last, 4] - scaled[first, 4]) * THIN_RAD > 0.75 * math.pi
        if stray.max() > 1 or (turns_far and last > first + 1):
            middle = first + np.argmax(stray) if stray.max() > 1 else (first + last) // 2
            kept[middle] = True
            spans += [(first, middle), (middle, last)]
    return poses[kept]


def _labelled(lines: list[Line]) -> Floats:
    """Rows like "TIMESTAMP: 0.1, X: 7.5, Y: -0.5, Z: 2.5, PITCH: -0.4, YAW: -1.3", in radians."""
    poses = []
    for line, row in lines:
        cells = {name.lower(): cell for name, cell in _LABELLED.findall(row.replace("−", "-"))}
        poses.append(_pose(line, [cells.get(axis, "") for axis in _AXES]))
    return _checked(np.array(poses), lines)


def _header(lines: list[Line]) -> tuple[list[str], list[Line]]:
    """The columns' names, and the rows under them. Rows above are a title."""
    for start, (line, row) in enumerate(lines[:100]):
        names, below = rows.column_names(row), lines[start + 1 :]
        lacking = [axis for axis in _AXES if axis not in map(_axis, names)]
        if len(lacking) in (1, 2):
            raise InputError(f"line {line}: the header lacks {' and '.join(lacking)}")
        if not lacking and below and rows.is_units(below[0][1]):
            units = zip_longest(names, rows.column_names(below.pop(0)[1]), fillvalue="")
            names = [f"{name}_{unit}" if name in _AXES else name for name, unit in units]
        if not lacking and below:
            return names, below
        if sum(map(rows.is_number, rows.cells(row, rows.separator_of(row)))) >= len(_AXES) - 1:
            return list(_AXES), lines[start:]
    raise InputError("holds no viewpoints; need the columns x, y, z, pitch_deg and yaw_deg")


def _table(lines: list[Line]) -> Floats:
    names, lines = _header(lines)
    columns = [list(map(_axis, names)).index(axis) for axis in _AXES]
    table = []
    for line, row in lines:
        cells = rows.cells(row, rows.separator_of(row))
        if not max(columns) < len(cells) <= len(names):
            cause = (
                "is the file cut off?" if len(cells) < len(names) else "do commas split decimals?"
            )
            raise InputError(f"line {line}: has {len(cells)} values, need {len(names)}; {cause}")
        table.append(_pose(line, [cells[column] for column in columns]))
    poses = np.array(table)
    too_large_for_radians = (
        abs(poses[:, 3:]).max(axis=0) > (math.pi / 2 + 0.01, math.tau + 0.01)
    ).any()
    for axis in (3, 4):
        name = names[columns[axis]]
        if "rad" in name:
            continue
        if not ("deg" in name or "°" in name or too_large_for_radians) and poses[:, axis].any():
            raise InputError(
                f"{name} could be in degrees or radians; name the column {name}_deg or {name}_rad"
            )
        poses[:, axis] = np.radians(poses[:, axis])
    if names[columns[4]].startswith("heading"):
        poses[:, 4] = math.pi / 2 - poses[:, 4]
    return _checked(poses, lines)


def _axis(name: str) -> str:
    stem = name.partition("_")[0]
    return _ALIASES.get(stem, stem)


def _pose(line: int, cells: list[str]) -> list[float]:
    pose = []
    for axis, cell in zip(_AXES, cells, strict=True):
        try:
            pose.append(rows.number(cell))
        except InputError as error:
            raise InputError(f"line {line}: {axis}: {error}") from None
        if not abs(pose[-1]) <= MAX_RANGE_M:
            raise InputError(f"line {line}: {axis} is {cell[:40]}, which is impossible on a site")
    return pose


def _checked(poses: Floats, lines: list[Line]) -> Floats:
    steep = np.flatnonzero(abs(poses[:, 3]) > math.pi / 2 + 0.01)
    if len(steep):
        pitch_deg = math.degrees(poses[steep[0], 3])
        raise InputError(f"line {lines[steep[0]][0]}: pitch is {pitch_deg:.0f} degrees, past 90")
    return poses
