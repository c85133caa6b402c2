"""The part of space that can matter to a mission, as a coarse grid."""

from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats
from fcvd.config.planning import Camera
from fcvd.jit import inline, kernel, leaf

_CELLS_PER_REACH = 6
_MAX_CELLS = 16_000_000


class Reach(NamedTuple):
    cells: Bools  # (nx, ny, nz)
    corner_m: Floats
    cell_m: float


def view_reach_m(camera: Camera) -> float:
    """The distance to the far corners of the camera's view."""
    return camera.range_m * float(np.linalg.norm([1, *np.tan(np.radians(camera.fov_deg) / 2)]))


def everywhere(bounds: Floats) -> Reach:
    return Reach(
        np.ones((1, 1, 1), np.bool_), bounds[0] - 1, float(np.ptp(bounds, axis=0).max() + 2)
    )


def along(path_m: Floats, reach_m: float) -> Reach:
    """Every place within `reach_m` of a polyline, and a little more."""
    size_m = np.ptp(path_m, axis=0) + 2 * reach_m
    cell_m = max(reach_m / _CELLS_PER_REACH, float(size_m.prod() / _MAX_CELLS) ** (1 / 3))
    reach = Reach(
        np.zeros(np.ceil(size_m / cell_m).astype(int), np.bool_),
        path_m.min(axis=0) - reach_m,
        cell_m,
    )
    _mark(reach.cells, np.ascontiguousarray((path_m - reach.corner_m) / cell_m), reach_m / cell_m)
    return reach


@kernel
def _mark(cells: Bools, path: Floats, reach: float) -> None:
    visited = np.zeros_like(cells)
    radius = reach + 2.0  # neither the path nor a point need be at its cell's centre
    span = int(radius)
    for leg in range(len(path)):
        start, end = path[max(leg - 1, 0)], path[leg]
        steps = (
            int(2 * (abs(end[0] - start[0]) + abs(end[1] - start[1]) + abs(end[2] - start[2]))) + 1
        )
        for step in range(1, steps + 1):
            x = int(start[0] + (end[0] - start[0]) * step / steps)
            y = int(start[1] + (end[1] - start[1]) * step / steps)
            z = int(start[2] + (end[2] - start[2]) * step / steps)
            if visited[x, y, z]:
                continue
            visited[x, y, z] = True
            for i in range(max(x - span, 0), min(x + span + 1, cells.shape[0])):
                for j in range(max(y - span, 0), min(y + span + 1, cells.shape[1])):
                    for k in range(max(z - span, 0), min(z + span + 1, cells.shape[2])):
                        cells[i, j, k] |= (i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2 <= radius**2


@inline
def _span(reach: Reach, axis: int, low: float, high: float) -> tuple[int, int]:
    size = reach.cells.shape[axis]
    first = min(max((low - reach.corner_m[axis]) / reach.cell_m, 0.0), size)
    last = min(max((high - reach.corner_m[axis]) / reach.cell_m + 1.0, 0.0), size)
    return int(first), int(last)


@leaf
def touches(
    reach: Reach, low: tuple[float, float, float], high: tuple[float, float, float]
) -> bool:
    """Whether any of a box lies within reach."""
    for i in range(*_span(reach, 0, low[0], high[0])):
        for j in range(*_span(reach, 1, low[1], high[1])):
            for k in range(*_span(reach, 2, low[2], high[2])):
                if reach.cells[i, j, k]:
                    return True
    return False
