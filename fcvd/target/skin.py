"""Makes one closed sheet of the patches on a structure.

Flat patches alone leave holes at ledges and corners, and the map takes returns in a hole for an
obstacle before the wall. An error in heading adds holes, by smearing a far wall, and leaves faint
copies of that wall before and behind it.
"""

import math

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import EMPTY, Blocks, claim, empty_blocks, find
from fcvd.geometry.camera import dot, minus, row
from fcvd.jit import kernel
from fcvd.target.patches import CELL_M, Flats
from fcvd.target.surface import SPACING_M, Surface

_RINGS = 3  # of rough patches round the flat ones
_COPY_CELLS = 2
_COPY_FROM_M, _COPY_TO_M = 0.06, 0.45  # off the sheet that it is a copy of
_FAINTER = 4.0
_ALIKE = 0.7  # the cosine between two normals
_SLACK_M = 0.02
_LEAST_M = 0.02  # of spread, so that a narrow ledge gets a row of points
_SIGMAS = 2.6  # a filled square reaches 2.45 standard deviations at its corners


def skin(patches: Flats, flat: Bools) -> Flats:
    """The flat patches and the rough ones that adjoin them, without faint copies."""
    cells = patches.cells()
    grid, normals = empty_blocks(len(cells) + 1), patches.normals.copy()
    kept = _joined(grid, cells, normals, patches.weights, flat)
    kept &= ~_copies(grid, cells, patches.centres_m, normals, patches.weights * kept)
    return patches._replace(normals=normals).rows(kept)


@kernel
def _joined(grid: Blocks, cells: Ints, normals: Floats, weights: Floats, flat: Bools) -> Bools:
    """Fills `grid`. A rough patch that is joined takes its weightiest neighbour's normal."""
    for n in range(len(cells)):
        claim(grid, cells[n, 0], cells[n, 1], cells[n, 2])
    joined = flat.copy()
    for _ in range(_RINGS):
        before = joined.copy()
        for n in range(len(cells)):
            if before[n]:
                continue
            i, j, k, most = cells[n, 0], cells[n, 1], cells[n, 2], 0.0
            for near in range(27):
                other = find(grid, i + near % 3 - 1, j + near // 3 % 3 - 1, k + near // 9 - 1)
                if other != EMPTY and before[other] and weights[other] > most:
                    joined[n], most = True, weights[other]
                    normals[n, 0], normals[n, 1], normals[n, 2] = row(normals, other)
    return joined


@kernel
def _copies(grid: Blocks, cells: Ints, centres: Floats, normals: Floats, weights: Floats) -> Bools:
    """Which lie just before or behind a much weightier patch that faces the same way."""
    copies = np.zeros(len(cells), np.bool_)
    for n in range(len(cells)):
        i, j, k, normal = cells[n, 0], cells[n, 1], cells[n, 2], row(normals, n)
        axis = np.argmax(np.abs(normals[n]))
        for step in range(-_COPY_CELLS, _COPY_CELLS + 1):
            other = find(
                grid, i + step * (axis == 0), j + step * (axis == 1), k + step * (axis == 2)
            )
            if other != EMPTY and weights[other] > _FAINTER * weights[n]:
                off_m = abs(dot(minus(row(centres, n), row(centres, other)), row(normals, other)))
                alike = dot(normal, row(normals, other)) > _ALIKE
                copies[n] |= alike and _COPY_FROM_M < off_m < _COPY_TO_M
    return copies


def surface_over(patches: Flats) -> Surface:
    rows = _spread(patches.centres_m, patches.normals, patches.spreads_m2, patches.corners_m)
    return Surface(rows[:, :3].copy(), rows[:, 3:].copy())


@kernel
def _spread(centres: Floats, normals: Floats, spreads: Floats, corners: Floats) -> Floats:
    """Points over each patch, as far as its returns reached: rows of position and normal."""
    side = round(CELL_M / SPACING_M)
    rows, count = np.empty((len(centres) * side * side, 6)), 0
    for n in range(len(centres)):
        w = int(np.argmax(np.abs(normals[n])))
        u, v = (w + 1) % 3, (w + 2) % 3
        uu, vv = spreads[n, u] + _LEAST_M**2, spreads[n, v] + _LEAST_M**2
        uv = spreads[n, 2 + u + v]
        for i in range(side):
            for j in range(side):
                du = corners[n, u] + (i + 0.5) * SPACING_M - centres[n, u]
                dv = corners[n, v] + (j + 0.5) * SPACING_M - centres[n, v]
                if du * du * vv - 2 * du * dv * uv + dv * dv * uu > _SIGMAS**2 * (
                    uu * vv - uv * uv
                ):
                    continue
                rise = -(du * normals[n, u] + dv * normals[n, v]) / normals[n, w]
                if (
                    math.fabs(centres[n, w] + rise - corners[n, w] - CELL_M / 2)
                    > CELL_M / 2 + _SLACK_M
                ):
                    continue
                rows[count, u], rows[count, v] = centres[n, u] + du, centres[n, v] + dv
                rows[count, w] = centres[n, w] + rise
                for axis in range(3):
                    rows[count, 3 + axis] = normals[n, axis]
                count += 1
    return rows[:count]
